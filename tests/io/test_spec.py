import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from tests.support import dipole_array, line

SPEC = """\
polarization = "ludwig3-y"
[array]
patterns = "a.h5"

[[beam]]
theta = 0
phi = 0
[[beam.mask]]
u = [0.6, 1]
upper_db = -10
[[beam.mask]]
theta = [50, 90]
upper_db = 0

[goal]
maximize = "gain"
"""


def synthesize(folder, text, encoding="utf-8"):
    em_sparse.save_array(dipole_array(line(3), theta=np.arange(0, 91, 5)), folder / "a.h5")
    (folder / "spec.toml").write_text(text, encoding=encoding)
    return em_sparse.synthesize(folder / "spec.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("upper_db = 0", "uper_db = 0", 'line 13: "uper_db" is not a known key. Did you mean "upper_db"'),
        ("polarization", "polarisation", 'line 1: .*Did you mean "polarization"'),
        ("[goal]", "[gaol]", 'line 15: .*Did you mean "goal"'),
        ('"a.h5"', '"a.h5"\nfrequency = "3 GHz"', "line 4: .*does not belong here, but at the top"),
        ('"gain"', '"gian"', 'line 16: .*Did you mean "gain"'),
        ("[[beam]]", "[beam]", r"line 5: beam must be written as \[\[beam\]\]"),
        ('[goal]\nmaximize = "gain"', "", r"\[goal\] is missing"),
        ("upper_db = 0", 'upper_db = "-3 dB"', "line 13: upper_db: a number is needed"),
        ("upper_db = 0", "upper_db = nan", "line 13: upper_db"),
        ("upper_db = 0", "upper_db = 0\nlower_db = 1", "line 11: lower_db is above"),
        ("upper_db = 0", "", "line 11: a mask needs"),
        ("upper_db = 0", "upper_db = ", "line 13: this is not valid TOML"),
        ("[50, 90]", "[90, 50]", "line 12: .*empty"),
        ("[50, 90]", "[0, 10]\nu = [0.5, 1]", "line 11: mask 2 of beam 1 is empty"),
        ("[50, 90]", "[50, 100]", "line 11: mask 2 of beam 1 .*outside the patterns, which cover θ = 0° to 90°"),
        ("theta = 0", "theta = 95", "line 5: beam 1 .*outside"),
        ("u = [0.6, 1]", "u = [0.6, 1]\ninvisible = true", r"line 8: .*\(invisible\), outside"),
        ('"gain"', '"directivity"', "line 16: directivity needs .* whole sphere"),
        ('maximize = "gain"', 'minimize = "sidelobes"', "line 16: .*floating = true"),
        ("ludwig3-y", "ludwig3-x", "line 5: no port radiates a co-polar field"),
        ('polarization = "ludwig3-y"', "", "`polarization` is needed"),
        ("[array]", 'frequency = "5 GHz"\n[array]', "line 2: the patterns do not hold 5 GHz"),
        ("a.h5", "b.h5", "line 3: patterns: there is nothing at 'b.h5'"),
        ("a.h5", "data\\new.h5", "line 3: .*single quotes"),
        ('"a.h5"', '"a.h5"\nformat = "hfs"', 'line 4: .*Did you mean "hfss"'),
    ],
)
def test_bad_specs_name_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"spec.toml.*{message}"):
        synthesize(tmp_path, SPEC.replace(old, new, 1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_specs_as_windows_saves_them(tmp_path, encoding):
    text = "# 20° off\r\n" + SPEC.replace("ludwig3-y", "Ludwig3-Y").replace('"a.h5"', "'.\\A.H5'")
    assert synthesize(tmp_path, text, encoding).met


def test_no_break_spaces_are_spaces(tmp_path):
    assert synthesize(tmp_path, SPEC.replace(" ", "\u00a0")).met


@pytest.mark.parametrize(
    "table",
    [
        "port,x,y,z\n3,5,0,1.5\n1,-5,0,0\n2,0,0,0\n",
        "Sites\n\nZ (mm);X (mm);Y (mm)\n0;-50;0\n0;0;0\n15,0;50;0\n",
        "-5 0 0\n0 0 0\n5 0 1.5",
    ],
)
def test_position_tables(tmp_path, table):
    (tmp_path / "p.csv").write_text(table, encoding="utf-8")
    design = synthesize(tmp_path, 'unit = "cm"\n' + SPEC.replace('"a.h5"', '"a.h5"\npositions = "p.csv"'))
    assert design.array.positions == pytest.approx(np.array([[-0.05, 0, 0], [0, 0, 0], [0.05, 0, 0.015]]))
