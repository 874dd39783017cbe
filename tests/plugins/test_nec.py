"""NEC's output files and decks."""

import re
import runpy
import subprocess

import numpy as np
import pytest

import em_sparse
from em_sparse import InputError
from em_sparse_nec.cards import read_cards
from tests.support import ETA, ROOT, volts

DIPOLE = "CE\nGW 1 21 0 0 -0.25 0 0 0.25 0.00001\nGE 0\n{load}FR 0 1 0 0 299.8 0\nEX 0 1 11 0 3 4\n"
DIPOLE += "RP 0 37 36 1000 0 0 5 10\nEN\n"
PAIR = "CE\nGW 1 9 0 0 -0.24 0 0 0.24 0.002\nGW 2 9 0.3 0 -0.2 0.3 0.1 0.24 0.002\nGE 0\n{load}FR 0 1 0 0 299.8 0\n"
PAIR += "EX 0 1 5 0 1 0\nRP 0 19 36 1000 0 0 10 10\nEX 0 2 5 0 0 2\nRP 0 19 36 1000 0 0 10 10\nEN\n"


def solve(folder, deck):
    (folder / "a.nec").write_text(deck, encoding="ascii")
    subprocess.run(["nec2c", "-ia.nec", "-oa.out"], cwd=folder, check=True)
    return folder / "a.out"


@pytest.mark.parametrize(("load", "options"), [("LD 4 1 11 11 75 0\n", {}), ("", {"impedance": 75})])
def test_a_thin_half_wave_dipole_has_its_textbook_directivity_and_impedance(nec2c, tmp_path, load, options):
    array = em_sparse.load(solve(tmp_path, DIPOLE.format(load=load)), options=options)
    s = array.scattering()[0, 0]
    assert em_sparse.inspect(array)["ports"][0]["peak_directivity_dbi"] == pytest.approx(2.15, abs=0.02)
    assert 75 * (1 + s) / (1 - s) == pytest.approx(73.1 + 42.5j, abs=5.5)
    assert array.overlap()[0, 0].real == pytest.approx(1 - abs(s) ** 2, abs=2e-3)


def test_shorted_idle_feeds_are_converted_to_what_nec2c_gives_with_loads(nec2c, tmp_path):
    bare = em_sparse.load(solve(tmp_path, PAIR.format(load="")))
    loaded = em_sparse.load(solve(tmp_path, PAIR.format(load="LD 4 1 5 5 50 0\nLD 4 2 5 5 50 0\n")))
    assert np.abs(bare.patterns - loaded.patterns).max() < 1e-3
    assert np.abs(bare.s - loaded.s).max() < 1e-3
    assert "converted to ports of 50 ohms" in bare.origin.warnings[0] and not loaded.origin.warnings


@pytest.mark.parametrize(
    ("name", "frequencies", "direction", "gain_db", "ohms"),
    [
        ("12-el", (147.5e6, 148e6, 148.5e6), (90, 90), 14.47, 48.329 + 0.087129j),
        ("diphalf", (298e6,), (90, 0), 5.23, 47.926 + 0.45744j),
        ("t2", (700e6,), (0, 0), -18.58, 290.12 + 241.38j),
    ],
)
def test_real_outputs_give_their_printed_gain_and_impedance(shared, name, frequencies, direction, gain_db, ohms):
    array = em_sparse.load(shared / f"real/nec-out/plot-antenna/{name}.nout")
    row, column = direction[0] // 5, direction[1] // 5
    s = array.s[0, 0, 0]
    assert array.frequencies_hz == frequencies
    assert 50 * (1 + s) / (1 - s) == pytest.approx(ohms, rel=1e-4)
    gain = np.sum(np.abs(array.patterns[0, row, column]) ** 2) / (1 - abs(s) ** 2)
    assert 10 * np.log10(gain) == pytest.approx(gain_db, abs=0.006)


def test_a_deck_is_refused_as_patterns_and_the_message_says_how_to_solve_it(shared):
    for deck in sorted(shared.glob("real/nec-deck/*/*.nec")):
        with pytest.raises(InputError, match=r"NEC deck.*em-sparse simulate"):
            em_sparse.load(deck)


def test_a_quarter_wavelength_along_x_leads_by_a_quarter_turn(nec2c, tmp_path):
    here = em_sparse.load(solve(tmp_path, DIPOLE.format(load="")))
    moved = em_sparse.load(solve(tmp_path, DIPOLE.format(load="").replace("GE 0", "GM 0 0 0 0 0 0.25 0 0\nGE 0")))
    assert moved.patterns[0, 18, 0, 0, 0] / here.patterns[0, 18, 0, 0, 0] == pytest.approx(1j, abs=1e-3)


@pytest.mark.parametrize("card", ["RP 0 37 36 1000 0 0 5 10 123.4", "RP 0 73 18 1000 -180 0 5 10"])
def test_a_range_or_negative_theta_changes_nothing(nec2c, tmp_path, card):
    plain = em_sparse.load(solve(tmp_path, DIPOLE.format(load="")))
    other = em_sparse.load(solve(tmp_path, re.sub(r"RP .*", card, DIPOLE.format(load=""))))
    assert np.abs(other.patterns - plain.patterns).max() < 1e-3


def test_the_layout_of_the_fortran_engines_reads_the_same(nec2c, tmp_path):
    path = solve(tmp_path, PAIR.format(load=""))
    plain, text = em_sparse.load(path), path.read_text(encoding="ascii")
    text = re.sub(r"-{4,} ([A-Z ]+) -{4,}", r"- - - \1 - - -", text).replace("FREQUENCY :", "FREQUENCY=")
    text = re.sub(
        r" (?=[ -]\d\.\d{4}E)", "", text.replace("  DATA CARD No:", " ***** INPUT LINE").replace("MHz", "MHZ")
    )
    assert re.search(r"\d-\d\.\d{4}E", text)
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert np.array_equal(em_sparse.load(path).patterns, plain.patterns)


def test_feeds_driven_together_are_one_combined_pattern(nec2c, tmp_path):
    deck = PAIR.format(load="LD 4 1 5 5 50 0\nLD 4 2 5 5 50 0\n")
    apart = em_sparse.load(solve(tmp_path, deck))
    together = em_sparse.load(solve(tmp_path, deck.replace("RP 0 19 36 1000 0 0 10 10\n", "", 1)))
    assert "2 feeds at once" in together.origin.warnings[0]
    assert np.abs(together.patterns[..., 0] - apart.patterns @ [1, 2j] / np.sqrt(5)).max() < 1e-3


def test_damaged_outputs_are_refused_with_their_line(nec2c, tmp_path):
    output = solve(tmp_path, DIPOLE.format(load=""))
    whole = output.read_bytes()
    lines = whole.split(b"\n")
    for damaged in (
        whole[:30000],
        whole[:3000],
        b"\n".join(lines[:400] + lines[401:]),
        whole.replace(b"E-01", b"X-01"),
    ):
        output.write_bytes(damaged)
        with pytest.raises(InputError, match=r"a.out, line \d+"):
            em_sparse.load(output)


def test_loads_that_change_between_patterns_are_refused(nec2c, tmp_path):
    with pytest.raises(InputError, match="another antenna"):
        em_sparse.load(solve(tmp_path, PAIR.format(load="").replace("EX 0 2", "LD 4 1 5 5 50 0\nEX 0 2")))


@pytest.mark.parametrize(
    "text",
    [
        "gw,1,9,0,0,-.25,0,0,2.5d-1,1e-3 ' a dipole",
        "GW\t1\t9\t0\t0\t-0,25\t0\t0\t0,25\t0,001",
        "GW  1    9 0.000E+00 0.000E+00-2.500E-01 0.000E+00 0.000E+00 2.500E-01 1.000E-03",
        "SY len=50cm, n=3^2\nSY h = len * sin(30)\nGW 1 n 0 0 -h 0 0 len/2 1mm",
    ],
)
def test_cards_read_the_same_however_they_are_written(text):
    (card,) = read_cards(f"CM it's a test\nCE\n\n{text}\nEN\nnotes")
    assert card.kind == "GW" and card.values == pytest.approx((1, 9, 0, 0, -0.25, 0, 0, 0.25, 0.001))


@pytest.mark.parametrize("text", ["SY a=__import__('os')", "SY a=9^9^9^9", "GW 1 9 b", "GF", "ZZ 1", "GW 1.5 9"])
def test_cards_that_are_not_arithmetic_or_not_nec_are_refused(text):
    with pytest.raises(InputError, match="line 2"):
        list(read_cards(f"CE\n{text}\n"))


def test_the_data_set_is_lossless_and_reciprocal():
    array = em_sparse.load(ROOT / "data/cylinder.h5", touchstone=ROOT / "data/cylinder.s30p")
    s = array.scattering()
    assert np.abs(s - s.T).max() < 1e-3
    assert np.abs(np.eye(30) - s.conj().T @ s - array.overlap()).max() < 0.005


def test_the_data_set_is_what_its_script_makes(nec2c, tmp_path, monkeypatch):
    monkeypatch.setenv("EM_SPARSE_CACHE", str(tmp_path))
    runpy.run_path(str(ROOT / "data/make_cylinder.py"))["main"](tmp_path)
    made, kept = (em_sparse.load(f / "cylinder.h5", touchstone=f / "cylinder.s30p") for f in (tmp_path, ROOT / "data"))
    assert np.abs(made.patterns - kept.patterns).max() < 1e-3
    assert np.abs(made.s - kept.s).max() < 1e-4


def test_nec2c_agrees_with_the_prediction_also_between_the_samples(nec2c, tmp_path):
    """Sources are real and imaginary volts: magnitude and phase in their place would miss by the whole field."""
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


def test_an_output_with_its_deck_beside_it_can_be_exported(nec2c, tmp_path):
    array = em_sparse.load(solve(tmp_path, PAIR.format(load="LD 4 1 5 5 75 0\nLD 5 0 0 0 1e5\nLD 4 2 5 5 30 0\n")))
    beam, goal = em_sparse.Beam(theta=90, phi=20), em_sparse.Goal(maximize="gain")
    design = em_sparse.synthesize(array, em_sparse.Problem(polarization="theta", beams=[beam], goal=goal))
    (deck,) = design.export("nec", tmp_path / "design.nec")
    text = solve(tmp_path, deck.read_text(encoding="ascii")).read_text(encoding="ascii")
    size = float(re.search(r"\n +90\.00 +20\.00 .*", text)[0].split()[-4])
    assert 10 * np.log10(2 * np.pi * size**2 / ETA) == pytest.approx(design.summary["realized_gain_dbi"], abs=0.002)
