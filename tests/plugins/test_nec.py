import runpy
import subprocess

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from tests.support import ROOT, volts

DIPOLE = "CE\nGW 1 21 0 0 -0.25 0 0 0.25 0.00001\nGE 0\n{load}FR 0 1 0 0 299.8 0\nEX 0 1 11 0 3 4\n"
DIPOLE += "RP 0 37 36 1000 0 0 5 10\nEN\n"


def solve(folder, deck):
    (folder / "a.nec").write_text(deck, encoding="ascii")
    subprocess.run(["nec2c", "-ia.nec", "-oa.out"], cwd=folder, check=True)
    return folder / "a.out"


def test_a_thin_half_wave_dipole_has_its_textbook_directivity_and_impedance(nec2c, tmp_path):
    array = em_sparse.load(solve(tmp_path, DIPOLE.format(load="LD 4 1 11 11 75 0\n")))
    s = array.scattering()[0, 0]
    assert em_sparse.inspect(array)["ports"][0]["peak_directivity_dbi"] == pytest.approx(2.15, abs=0.02)
    assert 75 * (1 + s) / (1 - s) == pytest.approx(73.1 + 42.5j, abs=5.5)
    assert array.overlap()[0, 0].real == pytest.approx(1 - abs(s) ** 2, abs=2e-3)


def test_feeds_without_loads_and_cut_files_are_refused(nec2c, tmp_path):
    output = solve(tmp_path, DIPOLE.format(load=""))
    with pytest.raises(InputError, match=r'line \d+: .*"LD 4 1 11 11 50 0"'):
        em_sparse.load(output)
    output.write_bytes(output.read_bytes()[:30000])
    with pytest.raises(InputError, match=r"a.out, line \d+"):
        em_sparse.load(output)


def test_the_data_set_is_lossless_and_reciprocal():
    array = em_sparse.load(ROOT / "data/cylinder.h5", touchstone=ROOT / "data/cylinder.s30p")
    s = array.scattering()
    assert np.abs(s - s.T).max() < 1e-3
    assert np.abs(np.eye(30) - s.conj().T @ s - array.overlap()).max() < 0.005


def test_the_data_set_is_what_its_script_makes(nec2c, tmp_path):
    runpy.run_path(str(ROOT / "data/make_cylinder.py"))["main"](tmp_path)
    made, kept = (em_sparse.load(f / "cylinder.h5", touchstone=f / "cylinder.s30p") for f in (tmp_path, ROOT / "data"))
    assert np.abs(made.patterns - kept.patterns).max() < 1e-3
    assert np.abs(made.s - kept.s).max() < 1e-4


def test_nec2c_agrees_with_the_prediction_also_between_the_samples(nec2c, tmp_path):
    design = em_sparse.synthesize(ROOT / "examples/cylinder.toml", time_limit=2)
    (deck,) = design.export("nec", tmp_path / "design.nec")
    text = solve(tmp_path, deck.read_text(encoding="ascii")).read_text(encoding="ascii")
    lines = text.split("RADIATION PATTERNS")[1].splitlines()[5 : 5 + 91 * 181]
    theta, phi, size, phase = np.array([[*row[:2], *row[-4:-2]] for row in map(str.split, lines)], float).T
    predicted = volts(design.field(theta, phi)[0], 1)
    assert design.elements < 30
    assert np.abs(size * np.exp(1j * np.radians(phase)) - predicted).max() < 1e-3 * np.abs(predicted).max()

    rows = text.split("ANTENNA INPUT PARAMETERS")[1].splitlines()[3 : 3 + design.elements]
    ohms = {row[0]: complex(float(row[6]), float(row[7])) - 50 for row in map(str.split, rows)}
    reflections = {port: 20 * np.log10(abs((z - 50) / (z + 50))) for port, z in ohms.items()}
    assert design.summary["beams"][0]["active_reflection_db"] == pytest.approx(reflections, abs=0.02)
