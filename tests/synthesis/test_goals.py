"""Each goal against a closed form, or against exhaustive search."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal.windows import chebwin

import em_sparse
from tests.support import WAVELENGTH, chebyshev_db, dipole, dipole_array, line, problem, unit_vectors

SIDE_LOBES = {"v": 0, "uv_radius": (0.3, 1)}


def cut_db(design, u):
    """The level along v = 0, from the closed form and the excitations alone."""
    field = np.exp(2j * np.pi / WAVELENGTH * np.outer(u, design.array.positions[:, 0])) @ design.excitations[0]
    return 20 * np.log10(np.abs(field) + 1e-15)


@pytest.mark.parametrize("solver", ["dense", "clarabel", "scs"])
@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_lowest_side_lobes_are_dolph_chebyshev(solver):
    wanted = problem("sidelobes", SIDE_LOBES | {"floating": True})
    design, level_db = em_sparse.synthesize(dipole_array(line(10)), wanted, solver=solver), chebyshev_db(10, 0.3)
    assert design.summary["sidelobe_db"] == pytest.approx(level_db, abs=0.003)
    assert design.excitations[0] / design.excitations[0].max() == pytest.approx(chebwin(10, -level_db), abs=2e-3)


def test_very_low_side_lobes_are_still_exact():
    design = em_sparse.synthesize(dipole_array(line(24)), problem("sidelobes", SIDE_LOBES | {"floating": True}))
    assert chebyshev_db(24, 0.3) < -90
    assert design.summary["sidelobe_db"] == pytest.approx(chebyshev_db(24, 0.3), abs=0.02)


def test_highest_gain_without_masks_is_the_conjugate_match():
    positions = np.random.default_rng(1).uniform(-0.2, 0.2, (7, 3))
    design = em_sparse.synthesize(dipole_array(positions), problem("gain", theta=25, phi=0))
    steering = np.exp(2j * np.pi / WAVELENGTH * positions @ unit_vectors(25, 0))
    assert abs(steering @ design.excitations[0]) == pytest.approx(np.sqrt(7), rel=1e-6)
    assert design.summary["realized_gain_dbi"] == pytest.approx(10 * np.log10(7 * 1.5), abs=1e-4)
    assert design.summary["beams"][0]["gain_loss_db"] == pytest.approx(0, abs=1e-4)


def test_highest_directivity_is_uzkovs_and_the_default_bound_holds_it_back():
    positions = line(4, 0.1)
    x = 2 * np.pi / WAVELENGTH * np.abs(positions[:, 0, None] - positions[:, 0]) + np.eye(4)
    mutual = np.where(np.eye(4), 1, 1.5 * (np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3))
    steering = np.exp(2j * np.pi / WAVELENGTH * positions[:, 0])
    best_dbi = 10 * np.log10(1.5 * np.real(steering.conj() @ np.linalg.solve(mutual, steering)))

    lifted = em_sparse.Limits(excitation_norm_db=np.inf)
    free = em_sparse.synthesize(dipole_array(positions), problem("directivity", theta=90, limits=lifted)).summary
    bounded = em_sparse.synthesize(dipole_array(positions), problem("directivity", theta=90)).summary
    assert free["directivity_dbi"] == pytest.approx(best_dbi, abs=0.01)
    assert bounded["directivity_dbi"] < best_dbi - 0.5
    assert bounded["realized_gain_dbi"] == pytest.approx(10 * np.log10(4 * 1.5) - 10, abs=0.01)
    assert any("superdirectivity" in warning for warning in bounded["warnings"])


def test_fewest_elements_equals_an_exhaustive_search():
    """A symmetric mask has a real optimum, so each subset is a linear program once |F| is a 24-sided polygon."""
    x, u = line(9, 0.4)[:, 0] / WAVELENGTH, np.linspace(0.36, 1, 60)
    turns = np.exp(2j * np.pi * np.arange(24) / 24)[:, None, None]

    def level_db(ports):
        rows = (turns * np.exp(2j * np.pi * np.outer(u, x[list(ports)]))).real.reshape(-1, len(ports))
        upper, equal = np.c_[rows, -np.ones(len(rows))], [[1] * len(ports) + [0]]
        return 20 * np.log10(linprog(np.eye(len(ports) + 1)[-1], upper, 0 * rows[:, 0], equal, [1], (None, None)).fun)

    design = em_sparse.synthesize(
        dipole_array(line(9, 0.4)), problem("elements", {"v": 0, "uv_radius": (0.36, 1), "upper_db": -16})
    )
    assert design.met
    assert cut_db(design, np.r_[u, -u]).max() - cut_db(design, [0])[0] <= -16
    assert min(level_db((0, *rest)) for rest in combinations(range(1, 9), design.elements - 2)) > -16


@pytest.mark.parametrize("theta", [None, 0])
def test_a_flat_top_holds_both_bounds_between_samples(theta):
    masks = [{"v": 0, "u": (-0.25, 0.25), "lower_db": -1}, {"v": 0, "uv_radius": (0.45, 1), "upper_db": -25}]
    design = em_sparse.synthesize(
        dipole_array(line(16)), problem("elements", *masks, theta=theta).with_goal(effort=0.2)
    )
    top, sides = cut_db(design, np.linspace(-0.25, 0.25, 5001)), cut_db(design, np.linspace(0.45, 1.55, 9001))
    reference = top.max() if theta is None else top[2500]
    margins = [top.min() - reference + 1, -25 - (sides.max() - reference)]
    assert design.met
    assert design.elements < 16
    assert min(margins) >= 0
    assert [mask["margin_db"] for mask in design.summary["masks"]] == pytest.approx(margins, abs=1e-3)


def test_an_impossible_mask_gives_the_closest_design_and_its_true_shortfall():
    design = em_sparse.synthesize(dipole_array(line(6)), problem("elements", SIDE_LOBES | {"upper_db": -30}))
    assert not design.met
    assert design.summary["margin_db"] == pytest.approx(-30 - chebyshev_db(6, 0.3), abs=0.003)


@pytest.mark.parametrize("goal", ["elements", "gain"])
def test_a_cap_of_zero_db_over_the_beam_itself_can_be_met(goal):
    masks = [{"v": 0, "upper_db": 0}, {"v": 0, "uv_radius": (0.35, 2), "upper_db": -18}]
    design = em_sparse.synthesize(dipole_array(line(10)), problem(goal, *masks, theta=10))
    assert design.met
    assert cut_db(design, np.linspace(-1, 1, 9001)).max() <= cut_db(design, [np.sin(np.radians(10))])[0] + 0.005


def test_cross_polar_and_total_masks_on_crossed_dipoles():
    """Circular polarisation needs both dipoles of a pair, in quadrature."""
    theta, phi = np.arange(0, 181, 5), np.arange(0, 360, 5)
    ports = [(moment, at) for at in line(5) for moment in ((1, 0, 0), (0, 1, 0))]
    array = em_sparse.SampledArray.from_samples(theta, phi, [dipole(theta[:, None], phi, *port) for port in ports])
    masks = [
        {"field": "cross", "theta": 0, "upper_db": -40},
        {"field": "total", "v": 0, "u": (0.5, 1), "upper_db": -20},
    ]
    design = em_sparse.synthesize(array, problem("gain", *masks, polarization="rhcp"))
    waves = design.excitations[0]
    total = sum(wave * dipole(np.linspace(30, 90, 2001), 0, *port) for wave, port in zip(waves, ports, strict=True))
    on_axis = np.sqrt(1.5 / 2) * abs(waves[0::2].sum() + 1j * waves[1::2].sum())
    assert waves[1::2].sum() / waves[0::2].sum() == pytest.approx(-1j, abs=0.021)
    assert 20 * np.log10(np.linalg.norm(total, axis=1).max() / on_axis) == pytest.approx(-20, abs=0.005)
    assert design.summary["realized_gain_dbi"] is None


def test_beams_share_one_layout():
    beams = [
        em_sparse.Beam(theta=theta, phi=0, masks=[em_sparse.Mask(v=0, uv_radius=(0.3, 2), upper_db=-20)])
        for theta in (0, 20)
    ]
    wanted = em_sparse.Problem(polarization="ludwig3-y", beams=beams, goal=em_sparse.Goal(minimize="elements"))
    design = em_sparse.synthesize(dipole_array(line(12)), wanted)
    assert design.met
    assert design.elements == next(count for count in range(2, 13) if chebyshev_db(count, 0.3) <= -20)


def test_a_seed_repeats_its_design():
    array, wanted = dipole_array(line(14, 0.3)), problem("elements", SIDE_LOBES | {"upper_db": -18})
    first, second = (em_sparse.synthesize(array, wanted, seed=5).excitations for _ in range(2))
    assert np.array_equal(first, second)


def test_a_time_limit_and_an_interruption_each_leave_a_checked_design():
    array, wanted = dipole_array(line(14)), problem("elements", SIDE_LOBES | {"upper_db": -18})
    timed = em_sparse.synthesize(array, wanted, time_limit=0)
    assert (timed.met, timed.elements, timed.summary["ended"]) == (True, 14, "time limit")

    def interrupt(message):
        if "best so far" in message and "has 14 elements" not in message:
            raise KeyboardInterrupt

    with pytest.raises(em_sparse.Interrupted) as stop:
        em_sparse.synthesize(array, wanted, progress=interrupt)
    assert stop.value.design.met
    assert stop.value.design.elements < 14
