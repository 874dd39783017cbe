import pickle

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.io.touchstone import read_touchstone
from tests.support import HERTZ, dipole_array, line, write_touchstone

S = np.arange(9).reshape(3, 3) / 20 + 0.1j


def read(tmp_path, text, name="a.s2p"):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return read_touchstone(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("# MHz S RI R 50\n1 .1 0 .21 0 .12 0 .2 0\n", [[0.1, 0.12], [0.21, 0.2]]),
        ("! Gamma rays\n# r 50 ri mhz\n1 .1 0 .21 0 .12 0 .2 0\n! Port impedance is 50\n", [[0.1, 0.12], [0.21, 0.2]]),
        ("# MHz S DB\n1 -20 90 -40 0 -40 0 -20 0\n0.5 1 .5 10 .2\n", [[0.1j, 0.01], [0.01, 0.1]]),
        ("# MHz S DB\n1 -20 90 -inf 0 -Inf nan -20 0\n", [[0.1j, 0], [0, 0.1]]),
        ("# MHz Y RI R 50\n1 3 0 0 0 0 0 1 0\n", [[-0.5, 0], [0, 0]]),
        ("# MHz Z RI R 50\n1 3 0 0 0 0 0 1 0\n", [[0.5, 0], [0, 0]]),
        (
            "[Version] 2.0\n# MHz Z RI\n[Number of Ports] 2\n[Begin Information]\nhello\n[End Information]\n"
            "[Reference] 50\n25\n[Matrix Format] Upper\n[Network Data]\n1 150 0 0 0\n75 0\n[End]\n",
            [[0.5, 0], [0, 0.5]],
        ),
    ],
)
def test_dialects(tmp_path, text, expected):
    data = read(tmp_path, text)
    assert data.frequencies_hz == pytest.approx([1e6])
    assert data.s[0] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no network data"),
        ("# Hz\n1 1 0 nan 0 0 0 1 0\n", 'line 2: "nan"'),
        ("# Hz\n1 1 0 0 0 0 0 1\n2 1 0 0 0 0 0 1 0\n", "line 2: .*short or long"),
        ("# Hz\n1 1 0 0 0 0 0 1 0\n2 1 0 0 0\n", "line 3: .*cut short"),
        ("[Version] 2.0\n# Hz\n[Number of Frequencies] 2\n1 1 0 0 0 0 0 1 0\n", "line 3: it promises 2"),
    ],
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_pickle_is_not_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "a.s2p").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError):
        read_touchstone(tmp_path / "a.s2p")
    assert not (tmp_path / "ran").exists()


def load(tmp_path, names, *touchstone, **keywords):
    em_sparse.save_array(dipole_array(line(3), names=names), tmp_path / "a.h5")
    file = write_touchstone(tmp_path / f"a.s{len(touchstone[0][0])}p", *touchstone, **keywords)
    return em_sparse.load(tmp_path / "a.h5", touchstone=file)


@pytest.mark.parametrize(
    ("names", "comments"),
    [
        (["b:1", "c:1", "a:1"], ["Port[1] = a", "Port[2] = b", "Port[3] = c"]),
        (["2", "3", "1"], []),
        (["5", "9", "4"], [f'Touchstone port {n} = CST MWS port {p} ("")' for n, p in ((1, 4), (2, 5), (3, 9))]),
    ],
)
def test_ports_are_matched_by_name_or_number(tmp_path, names, comments):
    array = load(tmp_path, names, [S], comments=comments)
    assert array.network.s[0] == pytest.approx(S[np.ix_([1, 2, 0], [1, 2, 0])])
    assert not array.origin.warnings


def test_a_guessed_order_is_warned_of_and_frequencies_are_interpolated(tmp_path):
    array = load(tmp_path, list("xyz"), [S, S + 0.04], (HERTZ - 1e7, HERTZ + 3e7))
    assert array.scattering() == pytest.approx(S + 0.01)
    assert "patterns' order" in array.origin.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([np.eye(4)],), "line 1: it has 4 ports, but the patterns have 3"),
        (([S], (1e9,)), "covers 1 GHz, but the patterns are at 2.99"),
        (([S], (HERTZ,), ["Port[1] = x", "Port[2] = y", "Port[3] = w"]), 'none is "z"'),
    ],
)
def test_files_that_do_not_fit_the_patterns(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, list("xyz"), *arguments)


@pytest.mark.parametrize(
    ("file", "points", "ohms", "s21"),
    [
        ("skrf-hfss/hfss_19.2.s10p", 11, 268.9578, -0.0456369 - 0.2455587j),
        ("skrf-hfss/ansys_terminal_data.s4p", 2, 51 + 1j, 0.0011044),
        ("skrf-hfss/ansys.ts", 1, 1, 0.0003934),
        ("skrf-vna-v2/Agilent_E5071B.s4p", 205, 75, -0.0016742 - 0.0016691j),
        ("west-icrh-2x2/ORNL_front_face_conventional.s4p", 1, 50, 0.0049704 + 0.0021066j),
    ],
)
def test_real_files(shared, file, points, ohms, s21):
    data = read_touchstone(shared / "real/touchstone" / file)
    assert (len(data.s), data.impedances[0, 0]) == (points, pytest.approx(ohms, abs=1e-4))
    assert data.s[0, 1, 0] == pytest.approx(s21, abs=1e-7)


@pytest.mark.parametrize("written", ["(50+5j)", "50+5i", "50 + j5", "(5e1+5.0j)"])
def test_a_complex_reference(tmp_path, written):
    assert read(tmp_path, f"# MHz S RI R {written}\n1 .1 0\n", "a.s1p").impedances.tolist() == [[50 + 5j]]


def test_a_frequency_may_be_repeated_only_with_the_same_values(tmp_path):
    data = read(tmp_path, "# MHz S RI\n1 .1 0\n2 .2 0\n2 .201 0\n3 .3 0\n", "a.s1p")
    assert (data.frequencies_hz.tolist(), data.s.ravel().tolist()) == ([1e6, 2e6, 3e6], [0.1, 0.2, 0.3])
    with pytest.raises(InputError, match="line 4: the frequency of line 3 is repeated, with other values"):
        read(tmp_path, "# MHz S RI\n1 .1 0\n2 .2 0\n2 .7 0\n3 .3 0\n", "a.s1p")
