"""Masks as engineers write them, and the problems that contradict themselves."""

import numpy as np
import pytest

import em_sparse as em
from em_sparse.antenna.directions import Directions
from em_sparse.problem.pattern import Bound
from tests.support import dipole_array, line, problem

ROW = [em.Group(shape="line", length=5.5, count=12)]


def level_db(theta, phi=0, /, lower=False, **keys):
    mask = em.Mask(**keys)
    return Bound(0, mask, mask.region((0, 0, 1)), lower).level_db(Directions.from_degrees(theta, phi))


def test_slopes_tables_and_cosecants():
    assert level_db([20, 30, 60], theta=(20, 60), upper_db=(-10, -30)) == pytest.approx([-10, -15, -30])
    assert level_db(90, [355, 5], theta=90, phi=(350, 10), upper_db=(0, -20)) == pytest.approx([-5, -15])
    assert level_db(90, 355, along="phi", upper_db=[(-10, 0), (10, -20)]) == pytest.approx([-5])
    cosecant = 20 * np.log10(np.sin(np.radians(5)) / np.sin(np.radians([5, 30])))
    assert level_db([85, 60], lower=True, theta=(50, 85), cosecant=90, lower_db=-1) == pytest.approx(cosecant - 1)


def test_the_stricter_level_holds_at_a_step():
    for rows in ([(0, -10), (30, -10), (30, -40), (60, -40)], [(0, -40), (30, -40), (30, -10), (60, -10)]):
        assert level_db(30, along="theta", upper_db=rows) == pytest.approx([-40])


def cut_db(design, u):
    field = np.exp(2j * np.pi * np.outer(u, design.array.positions[:, 0])) @ design.excitations[0]
    return 20 * np.log10(np.abs(field / design.excitations[0].sum()) + 1e-15)


@pytest.mark.parametrize("text", ["u,upper_db\n{}", "My mask\n\nU;Upper (dB)\n{}"])
def test_a_narrow_notch_in_a_table_and_a_null_hold(tmp_path, text):
    rows = "0.25,-15\n0.5,-15\n0.501,-50\n0.502,-15\n1,-25\n"
    (tmp_path / "m.csv").write_text(
        text.format(rows.replace(",", ";").replace(".", ",") if ";" in text else rows), "utf-8"
    )
    masks = {"v": 0, "table": tmp_path / "m.csv"}, {"theta": 40, "phi": 180, "upper_db": -70}
    design, u = em.synthesize(ROW, problem("gain", *masks, unit="wavelength")), np.linspace(0.25, 1, 7501)
    assert np.max(
        cut_db(design, u) - np.interp(u, [0.25, 0.5, 0.501, 0.502, 1], [-15, -15, -50, -15, -25])
    ) == pytest.approx(0, abs=0.005)
    assert cut_db(design, [-np.sin(np.radians(40))])[0] <= -70


def test_axial_ratio_by_the_polarisation_ellipse():
    groups = [
        em.Group(shape="line", length=1, count=3, element="dipole", x_axis=axis) for axis in ((1, 0, 0), (0, 1, 0))
    ]
    wanted = problem(
        "gain", {"theta": (40, 50), "phi": 0, "axial_ratio_db": 1}, theta=45, polarization="rhcp", unit="wavelength"
    )
    design = em.synthesize(groups, wanted)
    field = design.array.combined(Directions.from_degrees(np.linspace(40, 50, 201), 0), design.excitations[0])
    axes = np.linalg.svd(np.stack([field.real, field.imag], axis=2), compute_uv=False)
    assert design.met
    assert 20 * np.log10(axes[:, 0] / axes[:, 1]).max() == pytest.approx(1, abs=0.002)


def test_constraints_of_the_users_own():
    """With two ports held at zero and two made equal, the rest are still matched: the gain of ten elements."""
    design = em.synthesize(ROW, problem("gain", unit="wavelength"), constraints=lambda w: [w[:2] == 0, w[2] == w[3]])
    assert design.met
    assert np.abs(design.excitations[0]) == pytest.approx([0, 0] + [0.1**0.5] * 10, abs=1e-3)


@pytest.mark.parametrize(
    ("masks", "keys", "message"),
    [
        ([{"u": (0.2, 0.5), "lower_db": -3}, {"u": (0.4, 1), "upper_db": -20}], {}, "mask 1 is 17 dB above .* mask 2"),
        ([{"theta": (0, 90), "upper_db": -20}], {}, "-20 dB in the beam's own direction"),
        ([{"u": (0.5, 1), "upper_db": -9}], {"limits": em.Limits(min_spacing=0.6)}, "closer than min_spacing"),
        ([], {"limits": em.Limits(active_reflection_db=-10)}, "needs S-parameters"),
    ],
)
def test_contradictions_are_bad_input(masks, keys, message):
    with pytest.raises(em.InputError, match=message):
        em.synthesize(ROW, problem("gain", *masks, unit="wavelength", **keys))


def test_elements_that_cannot_move_or_do_not_fit_are_bad_input():
    goal = em.Goal(minimize="sidelobes", amplitudes="uniform", move=True)
    wanted = problem("sidelobes", {"u": (0.3, 1), "floating": True}, unit="wavelength").model_copy(
        update={"goal": goal}
    )
    with pytest.raises(em.InputError, match="imported elements cannot move"):
        em.synthesize(dipole_array(line(4)), wanted)
    with pytest.raises(em.InputError, match="no way was found to fit 12 elements"):
        em.synthesize(ROW, wanted.model_copy(update={"limits": em.Limits(min_spacing=0.51)}))
