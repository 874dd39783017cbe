"""The inputs in shared/faults/files. Their patterns are those of short dipoles, whose directivity is 1.76 dBi."""

import json
import shutil
import time

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse.cli.arguments import load_patterns
from em_sparse.spec.file import read_spec
from tests.support import dipole, run

DIPOLE_DBI = pytest.approx(1.76, abs=0.02)


@pytest.fixture
def faults(shared):
    return shared / "faults/files"


def facts(path, **keywords):
    return em_sparse.inspect(em_sparse.load(path, **keywords))


def column(found, key):
    return [port[key] for port in found["ports"]]


def spec_array(path):
    return read_spec(path).load_array()


def test_a_combined_result_is_left_out_by_name_and_inspect_shows_it(faults):
    done = run("inspect", faults / "cst-combined-result-as-port/p")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert (done.returncode, lines[1]) == (0, "Ports: 3")
    assert "farfield (f=3) [2].ffs 2 3 GHz r·E: θ, φ" in lines
    assert lines[lines.index("Left out Why") + 1].startswith("farfield (f=3) [1[1,0]+2[1,0]+3[1,0]].ffs")


@pytest.mark.parametrize("frequency", [None, "3 GHz"])
def test_a_port_at_another_frequency_is_named(faults, frequency):
    with pytest.raises(InputError, match="f=6") as caught:
        em_sparse.load(faults / "cst-ports-at-different-frequencies/p", frequency=frequency)
    assert caught.value.file.name == "farfield (f=6) [2].txt"


@pytest.mark.parametrize("kind", ["csv", "ffd"])
def test_a_frequency_in_a_name_is_no_port(faults, kind):
    folder = faults / "frequency-in-file-name-becomes-ports" / kind
    array = em_sparse.load(folder)
    assert (array.names, array.frequencies_hz) == (("port1", "port2"), (3e9, 6e9))
    assert np.array_equal(array.patterns[1, ..., 0], em_sparse.load(folder / f"port1_6GHz.{kind}").patterns[0, ..., 0])
    one = facts(folder, frequency="6 GHz")
    assert [row["file"] for row in one["left_out"]] == [f"port1_3GHz.{kind}", f"port2_3GHz.{kind}"]


def test_columns_for_two_cuts_are_one_port(faults):
    path = faults / "cuts-or-frequencies-as-ports/cuts.csv"
    array, table = em_sparse.load(path), np.loadtxt(path, delimiter=",", skiprows=1)
    assert (len(array), np.degrees(array.grid.phi).tolist()) == (1, [0, 90, 180, 270])
    written = (table[:, 1::2] * np.exp(1j * np.radians(table[:, 2::2])))[table[:, 0] >= 0]
    assert array.patterns[0, :, :2, 0, 0] == pytest.approx(written)


def test_elevation_points_against_theta(faults, tmp_path):
    folder = shutil.copytree(faults / "elevation-component-sign", tmp_path / "copy")
    assert "right-hand polarisation would read as left" in spec_array(folder / "s.toml").origin.warnings[-1]
    text = (folder / "s.toml").read_text(encoding="utf-8")
    (folder / "s.toml").write_text(text.replace("e_theta", "e_elevation").replace("e_phi", "e_azimuth"), "utf-8")
    for array in (spec_array(folder / "s.toml"), em_sparse.load(folder / "p1.csv")):
        right_hand = dipole(np.degrees(array.grid.theta)[:, None], np.degrees(array.grid.phi), (1, -1j, 0))
        assert array.patterns[0, ..., 0] == pytest.approx(right_hand / np.sqrt(0.75), abs=1e-6)


def test_a_linear_gain_is_not_squared(faults):
    found = facts(faults / "linear-gain-read-as-field/mag.csv")
    assert column(found, "peak_directivity_dbi") == [DIPOLE_DBI]
    assert any("read as a linear gain" in text for text in found["warnings"])


def test_positions_in_mm_are_refused_at_once(faults):
    folder = faults / "positions-in-mm-without-unit"
    assert spec_array(folder / "with-unit.toml").positions[2] == pytest.approx([0.1, 0, 0.01])
    began = time.process_time()
    with pytest.raises(InputError, match=r'span 1,000 wavelengths.* may be in mm(?s:.*)unit = "mm"'):
        spec_array(folder / "s.toml")
    assert time.process_time() - began < 2


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("ri-under-ma", "line 2: the matrix has a negative magnitude"),
        ("repeated-frequency", "line 8: the frequency of line 5 is repeated"),
        ("complex-r", None),
    ],
)
def test_touchstone_dialects(faults, name, warning):
    array = em_sparse.load(faults / "touchstone-dialects/p", touchstone=faults / f"touchstone-dialects/{name}.s3p")
    assert array.impedances.tolist() == [[50, 50, 50]]
    assert [warning in text for text in array.origin.warnings[1:]] == [True] * bool(warning)
    assert array.s[0, 0, 0] == pytest.approx(0.2 * np.exp(1j * np.radians(0.1)) if "ma" in name else 0.2 + 0.1j)


def test_realised_gain_with_phase_and_cartesian_components_give_the_field_of_the_ffd(faults):
    true = em_sparse.load(faults / "positions-in-mm-without-unit/p/1.ffd", options={"drive": "modal"}).patterns
    gain = em_sparse.load(faults / "hfss-gain-with-phase/p1.csv")
    cartesian = em_sparse.load(faults / "cartesian-components/hfss.csv", options={"drive": "modal"})
    assert column(em_sparse.inspect(gain), "total_efficiency") == [pytest.approx(0.49, abs=0.005)]
    assert gain.patterns == pytest.approx(true, abs=1e-5)
    assert cartesian.patterns == pytest.approx(true, abs=1e-5)


@pytest.mark.parametrize("keys", [("e_x", "e_y"), ("e_theta", "e_phi")])
def test_two_of_three_cartesian_components_are_refused(faults, keys):
    options = {key: {"real": f"re(rE{x})[V]", "imag": f"im(rE{x})[V]"} for key, x in zip(keys, "XY", strict=True)}
    with pytest.raises(InputError, match=r'is the third(?s:.*)e_z = \{ real = "re\(rEZ\)\[V\]"'):
        em_sparse.load(faults / "cartesian-components/hfss.csv", options=options)


def test_a_cell_for_each_port(faults):
    assert column(facts(faults / "mat-cell-or-struct-per-port/cells.mat"), "peak_directivity_dbi") == [DIPOLE_DBI] * 3


@pytest.mark.parametrize(
    ("path", "names"), [("folders", ["port1", "port2"]), ("folders/*/*.ffs", ["port1", "port2"]), ("feed", ["1", "2"])]
)
def test_ports_are_named_by_what_differs(faults, path, names):
    found = facts(faults / "port-name-collisions" / path)
    assert column(found, "name") == names
    assert column(found, "total_efficiency") == pytest.approx([0.49, 0.36], abs=0.005)


def test_a_table_on_the_command_line_is_as_in_a_spec(faults):
    path, entry = faults / "option-table-on-command-line/p1.csv", {"real": "Eel_re", "imag": "Eel_im"}
    expected = em_sparse.load(path, options={"e_theta": entry}).patterns
    for typed in (
        ['e_theta={ real = "Eel_re", imag = "Eel_im" }'],
        [f"e_theta={json.dumps(entry)}"],
        ["e_theta.real=Eel_re", 'e_theta.imag = "Eel_im"'],
    ):
        assert np.array_equal(load_patterns(str(path), None, None, None, typed).patterns, expected)
    with pytest.raises(InputError, match="Text needs quotes"):
        load_patterns(str(path), None, None, None, ["e_theta={ real = Eel_re, imag = Eel_im }"])


def test_nec_output_is_known_by_its_banner(faults):
    found = facts(faults / "nec-output-named-txt/dipole_out.txt")
    assert (found["format"], column(found, "peak_directivity_dbi")) == ("nec", [pytest.approx(2.14, abs=0.01)])


@pytest.mark.parametrize(
    ("name", "line", "cause", "cure"),
    [
        ("comma", 8, "decimal comma", "theta = 10.5"),
        ("unit", 13, 'no unit, such as "dB"', "upper_db = -8.5"),
        ("unquoted", 2, "needs quotes", 'frequency = "3.5 GHz"'),
    ],
)
def test_slips_in_a_spec(faults, name, line, cause, cure):
    with pytest.raises(InputError, match=cause) as caught:
        read_spec(faults / f"spec-typing-messages/{name}.toml")
    assert (caught.value.line, caught.value.cause.splitlines()[-1].strip()) == (line, cure)
