"""Arrays past the size of a cone program, and searches on several cores."""

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import em_sparse as em
from em_sparse.antenna.fourier import ArrayFactor
from em_sparse.synthesis import large
from tests.support import chebyshev_db, dipole_array, line, problem


@given(st.integers(0, 999), st.tuples(*[st.booleans()] * 3), st.booleans())
def test_the_transform_is_the_sum_and_its_adjoint(seed, spread, cut):
    rng = np.random.default_rng(seed)
    places, vectors = rng.uniform(-9, 9, (20, 3)) * spread + 3, rng.uniform(-1, 1, (30, 3)) * [1, not cut, 1] + 0.1
    table, factor = np.exp(1j * vectors @ places.T), ArrayFactor(places, vectors, 1e-10)
    weights, values = rng.normal(size=40).view(complex), rng.normal(size=60).view(complex)
    assert factor(weights) * factor.after == pytest.approx(table @ weights, abs=1e-7)
    assert factor.adjoint(values * factor.after.conj()) == pytest.approx(table.conj().T @ values, abs=1e-7)


@pytest.mark.parametrize("imported", [False, True])
def test_the_first_order_method_comes_near_the_convex_optima(monkeypatch, imported):
    array = (
        dipole_array(line(40), theta=np.arange(-90, 91, 2), phi=[0])
        if imported
        else [em.Group(shape="line", length=19.5, count=40)]
    )
    region, keys = {"v": 0, "uv_radius": (0.06, 1)}, {"unit": "wavelength"}
    masked = problem("gain", region | {"upper_db": -24}, **keys)
    exact = em.synthesize(array, masked).summary["beams"][0]["gain_loss_db"]
    for name in ("_MOST_PORTS", "_MOST_PORTS_WITHOUT_TRANSFORM"):
        monkeypatch.setattr(large, name, {"sidelobes": 1, "gain": 1})
    lowest = em.synthesize(array, problem("sidelobes", region | {"floating": True}, **keys)).summary
    strongest = em.synthesize(array, masked).summary
    assert (lowest["optimality"]["status"], strongest["met"]) == ("best found", True)
    assert lowest["sidelobe_db"] == pytest.approx(chebyshev_db(40, 0.06), abs=0.3)
    assert strongest["beams"][0]["gain_loss_db"] == pytest.approx(exact, abs=0.1)


def test_a_steered_spiral_of_600_sites_is_thinned_and_holds_by_direct_sums():
    spiral = [em.Group(shape="disc", radius=7, count=600, element="cosine")]
    design = em.synthesize(
        spiral, problem("elements", {"uv_radius": (0.12, 2), "upper_db": -22}, theta=20, unit="wavelength")
    )
    driven, aim = design.excitations[0] != 0, np.sin(np.radians(20))
    uv = np.vstack([[aim, 0], np.random.default_rng(0).uniform(-1, 1, (40_000, 2))])
    uv = uv[
        (np.linalg.norm(uv, axis=1) < 1) & ((np.linalg.norm(uv - uv[0], axis=1) >= 0.12) | (np.arange(len(uv)) == 0))
    ]
    field = np.exp(2j * np.pi * uv @ design.array.positions[driven, :2].T) @ design.excitations[0, driven]
    field = np.abs(field) * np.sqrt(1 - np.sum(uv**2, axis=1))
    assert design.met
    assert design.elements < 200
    assert 20 * np.log10(field[1:].max() / field[0]) <= -22


def test_several_starts_give_one_design_on_any_number_of_cores(monkeypatch):
    goal = em.Goal(minimize="sidelobes", amplitudes="uniform", move=True, starts=3, effort=0.1)
    wanted = problem("sidelobes", {"uv_radius": (0.5, 1), "floating": True}, unit="wavelength").model_copy(
        update={"goal": goal}
    )
    designs = []
    for cores in (1, 2):
        monkeypatch.setattr(joblib, "cpu_count", lambda cores=cores: cores)
        designs.append(em.synthesize([em.Group(shape="grid", size=2, count=(3, 3))], wanted))
    assert np.array_equal(designs[0].array.positions, designs[1].array.positions)
    assert np.array_equal(designs[0].excitations, designs[1].excitations)
