"""Patterns worked out from nec2c's currents, against those that it prints when it is run by hand."""

import subprocess

import numpy as np
import pytest

import em_sparse
from em_sparse.simulation.job import Job
from em_sparse.simulation.running import read_model
from em_sparse_nec import radiation, solving
from tests.simulation.test_nec import by_hand, empty_cache, error_db, write  # noqa: F401
from tests.support import problem, volts

pytestmark = pytest.mark.usefixtures("nec2c")

DIPOLES = "GW 1 7 0 -0.24 0.3 0 0.24 0.4 0.002\nGW 2 7 0.4 0 0.2 0.5 0 0.67 0.004\n"
TOP_LOADED = (
    "GW 1 5 0 0 0 0 0 0.2 0.004\nGW 3 3 0 0 0.2 0.1 0 0.25 0.001\nGW 4 2 -0.1 0.1 0.25 0 0 0.2 0.003\n"
    "GW 2 6 0.5 0.1 0.3 0.4 0 0 0.002\n"
)
DECKS = {
    "bends and a junction of unequal wires": f"{TOP_LOADED}GE 0\n",
    "wires that join the ground": f"{TOP_LOADED}GE 1\nGN 1\n",
    "wires that end at the ground": f"{TOP_LOADED}GE -1\nGN 1\n",
    "loop and helix": "GA 1 12 0.17 0 360 0.002\nGM 0 0 0 0 0 0.6 0 0\nGH 2 24 0.2 0.4 0.1 0.1 0.1 0.1 0.002\nGE 0\n",
    "a tapered wire and lone segments": (
        "GW 1 7 0 0 0 0 0 0.5 0\nGC 0 0 1.2 0.001 0.006\nGW 2 5 0.3 0 0 0.3 0.4 0 0.01\n"
        "GW 3 1 0.1 0.1 0 0.1 0.1 0.15 0.01\nGE 0\nEK\n"
    ),
    "reflections": "GW 1 5 0.2 0 0.1 0.3 0.2 0.2 0.002\nGX 1 110\nGE 0\n",
    "mirrored loads": "GW 1 5 0.2 0 0.1 0.3 0.2 0.2 0.002\nGX 1 110\nGE 0\nLD 4 1 2 3 9 80\nLD 4 3 0 0 70\n",
    "rotations": "GW 1 5 0 0 0.1 0.25 0 0.2 0.002\nGR 1 3\nGE 1\nGN 1\n",
    "long segments": "GW 1 5 0 0 0 0 0.2 1.5 0.002\nGW 2 4 1 0 0 1 1.3 0 0.002\nGE 0\n",
    "loads and a line": (
        f"{DIPOLES}GW 3 5 -0.3 -0.2 0.3 -0.3 0.2 0.3 0.002\nGE 1\nGN 1\nTL 1 6 3 3 300 0.3\nLD 0 3 1 1 5 1e-8\n"
    ),
    "a real ground by reflection": f"{DIPOLES}GE 1\nGN 0 0 0 0 13 0.05\n",
    "a ground of a given complex permittivity": f"{DIPOLES}GE 1\nGN 0 0 0 0 5 -2\n",
    "a real ground by Sommerfeld's integrals": f"{DIPOLES}GE 1\nGN 2 0 0 0 13 0.005\n",
    "far from the origin": f"{DIPOLES}GM 0 0 0 0 0 20 -7 0\nGE 1\nGN 1\n",
}
FEEDS = "FR 0 1 0 0 290 0\nEX 0 1 3 0 1 0\nEX 0 2 3 0 0 2\n"


def assert_is_nec2c(folder, cards, **options):
    """The ports' patterns add up to that of two bare voltage sources."""
    array = em_sparse.simulate(write(folder, f"CE\n{cards}{FEEDS}EN\n"), **options)
    directions, field, sources = by_hand(folder, cards + FEEDS)
    assert error_db(volts(array.combined(directions, sources @ [1, 50] / np.sqrt(8 * 50)), 1), field) < -65


@pytest.mark.parametrize("name", DECKS)
def test_wires_need_no_pattern_printed_for_each_port(tmp_path, monkeypatch, name):
    monkeypatch.setattr(solving, "_from_patterns", lambda *_: pytest.fail("every pattern was printed"))
    assert_is_nec2c(tmp_path, DECKS[name])


def test_a_grid_coarser_than_the_field_has_the_right_samples(tmp_path):
    cards = f"{DIPOLES}GM 0 0 0 0 0 9 0 0 2\nGE 1\nGN 0 0 0 0 13 0.05\n{FEEDS}"
    messages = []
    coarse = em_sparse.simulate(write(tmp_path, f"CE\n{cards}EN\n"), step_deg=30, progress=messages.append)
    fine = em_sparse.simulate(write(tmp_path, f"CE\n{cards}EN\n"), step_deg=2, progress=messages.append)
    assert error_db(coarse.patterns, fine.patterns[:, ::15, ::15]) < -90 and "do not give" not in "".join(messages)


def test_patches_have_their_patterns_printed(tmp_path):
    assert_is_nec2c(tmp_path, f"{DIPOLES}SP 0 0 0 0 0.1 90 0 0.02\nSP 0 0 0 0 0.05 -90 0 0.02\nGE 0\n")


@pytest.mark.parametrize("fault", [1.002, np.nan])
def test_a_fault_in_one_port_is_caught_and_the_patterns_are_printed(tmp_path, monkeypatch, fault):
    def faulty(deck, wires, currents, *rest):
        radiation.radiate(deck, wires, currents * [1, fault], *rest)

    messages = []
    monkeypatch.setattr(solving, "radiate", faulty)
    assert_is_nec2c(tmp_path, f"{DIPOLES}GE 1\nGN 1\n", progress=messages.append)
    assert any("do not give its pattern" in message for message in messages)


def test_a_cliff_has_its_patterns_printed(tmp_path):
    cards = f"{DIPOLES}GE 1\nGN 0 0 0 0 13 0.05 4 0.001 1 0.3\n{FEEDS}"
    plain = em_sparse.simulate(write(tmp_path, f"CE\n{cards}EN\n"))
    cliff = em_sparse.simulate(write(tmp_path, f"CE\n{cards}RP 2 1 1 1000\nEN\n"))
    # Rays that leave steeply meet the ground before its edge at x = 1.
    assert (
        error_db(cliff.patterns[0, :15], plain.patterns[0, :15]) < -70 < -30 < error_db(cliff.patterns, plain.patterns)
    )


def test_a_kept_far_field_serves_only_its_own_currents(tmp_path, monkeypatch):
    monkeypatch.setattr(radiation, "_WORTH_KEEPING", 0)
    monkeypatch.setattr(solving, "_from_patterns", lambda *_: pytest.fail("every pattern was printed"))
    assert_is_nec2c(tmp_path, f"{DIPOLES}GE 0\n")
    assert_is_nec2c(tmp_path, f"{DIPOLES}GE 0\nLD 4 1 5 5 0 90\n")
    monkeypatch.setattr(radiation, "_sphere_field", lambda *_: pytest.fail("the field was worked out again"))
    assert_is_nec2c(tmp_path, f"{DIPOLES}GE 0\n")


MIRRORED = "GW 1 5 0.2 0.1 0.1 0.3 0.2 0.5 0.002\nGX 1 110\nGE 0\n"


@pytest.mark.parametrize(
    ("loads", "series"),
    [
        ("", None),
        ("LD 4 1 3 3 75\n", None),  # the second feed's twin has no load
        ("LD 4 1 3 3 75\nLD 4 2 4 4 75\n", None),  # nor here: NEC ignores loads beyond the first cell
        ("LD 4 1 3 3 75\nLD 4 1 4 4 30\n", [75, 30]),
        ("LD 4 1 3 3 75\nLD 4 1 4 4 30\nLD 4 2 4 4 75\n", [75, 30]),
    ],
)
def test_the_output_of_a_symmetric_deck_is_read_and_exported_with_the_loads_in_force(tmp_path, loads, series):
    cards, feeds = f"{MIRRORED}{loads}FR 0 1 0 0 290 0\n", ["EX 0 1 3 0 1 0\n", "EX 0 2 4 0 0 2\n"]
    write(tmp_path, "CE\n" + cards + "".join(f"{feed}RP 0 37 72 1000 0 0 5 5\n" for feed in feeds) + "EN\n", "a.nec")
    subprocess.run(["nec2c", "-ia.nec", "-oa.out"], cwd=tmp_path, check=True)
    array, ohms = em_sparse.load(tmp_path / "a.out"), np.array(series or [50, 50])
    directions, field, sources = by_hand(tmp_path, cards + "".join(feeds))
    waves = sources @ [1, 0 if series else 50] / np.sqrt(8 * ohms)
    assert array.impedances[0] == pytest.approx(ohms)
    assert error_db(volts(array.combined(directions, waves), 1), field) < -60

    design = em_sparse.synthesize(array, problem("gain", theta=60, phi=30, polarization="theta"))
    (deck,) = design.export("nec", tmp_path / "design.nec")
    field = by_hand(tmp_path, deck.read_text(encoding="ascii").split("CE\n")[1].split("RP")[0])[1]
    waves = design.excitations[0] / np.linalg.norm(design.excitations[0])
    assert error_db(volts(array.combined(directions, waves), 1), field) < -60


@pytest.mark.parametrize(
    "ground", ["GE 0\n", "GE 1\nGN 1\n", "GE 1\nGN 0 0 0 0 13 0.05\n", "GE 1\nGN 2 0 0 0 13 0.005\n"]
)
def test_a_layout_of_symmetric_elements_is_solved_from_its_currents(tmp_path, monkeypatch, ground):
    monkeypatch.setattr(solving, "_from_patterns", lambda *_: pytest.fail("every pattern was printed"))
    element = f"CE\nGW 1 5 -0.23 0.1 0.25 0.23 0.1 0.3 0.003\nGX 1 010\n{ground}LD 4 1 2 2 0 60\nEX 0 1 3 0 1 0\n"
    simulator, model = read_model(write(tmp_path, element), (), None)
    sites, cards, loads = np.array([[0, 0, 0], [0.6, 0.1, 0], [-0.2, 0.7, 0]]), "", ""
    array = simulator.solve_ports(simulator.build(model, sites, np.array([np.eye(3)] * 3), Job()), Job())
    for tag, (x, y, _) in enumerate([*np.add(sites, [0, 0.1, 0]), *np.subtract(sites, [0, 0.1, 0])], 1):
        cards += f"GW {tag} 5 {x - 0.23:.2f} {y:.2f} 0.25 {x + 0.23:.2f} {y:.2f} 0.3 0.003\n"
        loads += f"LD 4 {tag} 2 2 0 60\n" + (f"LD 4 {tag} 3 3 50\n" if tag <= 3 else "")
    directions, field, _ = by_hand(tmp_path, f"{cards}{ground}{loads}EX 0 2 3 0 20 0\n")
    assert error_db(volts(array.fields(directions)[..., 1], 1), field) < -65
