"""A spec as people type it gets the cause, and the line that was meant."""

import pytest

from em_sparse import InputError
from em_sparse.spec.file import read_spec

SPEC = """\
frequency = "3.5 GHz"
unit = "mm"
[[array.group]]
shape = "line"
length = 300
count = 8
[[beam]]
theta = 10.5
phi = 0
[[beam.mask]]
off_beam = [25.5, 180]
upper_db = -8.5
floating = true
[goal]
minimize = "sidelobes"
"""


def error_with(folder, meant, typed):
    assert meant in SPEC
    (folder / "s.toml").write_text(SPEC.replace(meant, typed), encoding="utf-8")
    with pytest.raises(InputError) as caught:
        read_spec(folder / "s.toml").load_array()
    return caught.value


@pytest.mark.parametrize(
    ("meant", "typed", "cause"),
    [
        ("theta = 10.5", "theta = 10,5", "decimal comma"),
        ("theta = 10.5", "theta = 10.5°", 'no unit, such as "°"'),
        ("theta = 10.5", "theta = 10,5 deg", "decimal comma. A number takes no unit"),
        ("theta = 10.5", "theta: 10.5", 'parted by "="'),
        ("length = 300", "length = 300mm", 'as in unit = "mm"'),
        ("upper_db = -8.5", "upper_db = −8.5", "minus sign"),
        ("upper_db = -8.5", "upper_db = –8,5 dB", "en dash"),
        ("off_beam = [25.5, 180]", "off_beam = [25,5; 180]", "Commas part the items"),
        ("off_beam = [25.5, 180]", "off_beam = [25.5°, 180°]", "no unit"),
        ('frequency = "3.5 GHz"', "frequency = 3,5GHz", "needs quotes"),
        ('shape = "line"', "shape = line", "Text needs quotes"),
        ('shape = "line"', "shape = “line”", "typeset quotes"),
        ('shape = "line"', 'shape = "line', "quote is missing"),
        ("floating = true", "floating = True", "small letters"),
    ],
)
def test_the_cure_is_the_line_that_was_meant(tmp_path, meant, typed, cause):
    error = error_with(tmp_path, meant, typed)
    assert cause in error.cause
    assert (error.line, error.cause.splitlines()[-1].strip()) == (SPEC.splitlines().index(meant) + 1, meant)


@pytest.mark.parametrize(
    ("meant", "typed", "cause"),
    [
        ("theta = 10.5", "theta = 0.2 rad", "Angles are in degrees"),
        ("[25.5, 180]", "[25,5, 180]", "If 25,5 has a decimal comma, write 25.5"),
        ('"3.5 GHz"', '"3,5 GHz"', "decimal point, not a comma"),
        ('unit = "mm"\n', "", "may be in mm"),
    ],
)
def test_no_line_is_offered_that_might_mean_something_else(tmp_path, meant, typed, cause):
    error = error_with(tmp_path, meant, typed)
    assert cause in error.cause and "Write:" not in error.cause
