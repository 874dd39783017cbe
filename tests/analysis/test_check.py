"""The check, on excitations that no optimiser made."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import em_sparse
from em_sparse.analysis.solution import Solution
from em_sparse.analysis.verdict import check
from tests.support import ROOT, dipole_array, line, problem

COUNT = 16


def uniform_factor(u):
    return np.abs(np.sin(COUNT * np.pi * u / 2) / (COUNT * np.sin(np.pi * u / 2)))


def check_uniform(array, *masks):
    return check(Solution(array, problem("gain", *masks), np.full((1, COUNT), COUNT**-0.5, complex)))


def test_a_side_lobe_that_hides_between_the_samples_is_found():
    """The samples at 5, 10 and 15 degrees all lie under this mask."""
    peak = minimize_scalar(lambda u: -uniform_factor(u), bounds=(0.13, 0.24), method="bounded")
    peak_db = 20 * np.log10(-peak.fun)
    assert 20 * np.log10(uniform_factor(np.sin(np.radians([10, 15])))).max() < peak_db - 0.03
    verdict = check_uniform(dipole_array(line(COUNT)), {"u": (0.13, 1), "upper_db": peak_db - 0.02})
    assert not verdict.met
    assert verdict.masks[0].margin_db == pytest.approx(-0.02, abs=1e-4)
    assert verdict.masks[0].theta_deg == pytest.approx(np.degrees(np.arcsin(peak.x)), abs=0.1)


def test_figures_of_a_uniform_line():
    x = np.pi * np.arange(1, COUNT)
    mutual = 1.5 * (np.cos(x) / x**2)
    radiated = 1 + 2 * np.sum((COUNT - np.arange(1, COUNT)) * mutual) / COUNT
    half_power = brentq(lambda u: uniform_factor(u) - 0.5**0.5, 0.01, 0.1)
    s = 0.1 * np.eye(COUNT) + 0.2 * np.eye(COUNT, k=1) + 0j
    (beam,) = check_uniform(replace(dipole_array(line(COUNT)), s=s[None])).beams
    assert beam.realized_gain_dbi == pytest.approx(10 * np.log10(1.5 * COUNT), abs=1e-6)
    assert beam.directivity_dbi == pytest.approx(10 * np.log10(1.5 * COUNT / radiated), abs=1e-4)
    assert beam.beamwidth_theta_deg == pytest.approx(2 * np.degrees(np.arcsin(half_power)), abs=0.005)
    assert beam.beamwidth_phi_deg == pytest.approx(90, abs=0.005)
    assert [beam.active_reflection_db[name] for name in ("1", "16")] == pytest.approx(20 * np.log10([0.3, 0.1]))


def test_what_the_data_cannot_give_is_unknown():
    cut = dipole_array(line(COUNT), theta=np.arange(-90, 91, 2), phi=[0], calibrated=False)
    (beam,) = check_uniform(cut, {"v": 0, "u": (0.5, 1), "upper_db": 0}).beams
    assert beam.beamwidth_theta_deg == pytest.approx(6.36, abs=0.01)
    assert {beam.realized_gain_dbi, beam.directivity_dbi, beam.beamwidth_phi_deg, beam.active_reflection_db} == {None}


def test_a_superdirective_excitation_is_not_met():
    waves = np.array([[1, -0.9 + 0j]]) / np.hypot(1, 0.9)
    verdict = check(Solution(dipole_array(line(2, 0.05)), problem("gain"), waves))
    assert verdict.beams[0].excitation_norm_db == pytest.approx(10 * np.log10(2 * 1.81 / 0.01), abs=1e-4)
    assert not verdict.met


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda array: {"patterns": array.patterns * 2}, "drive level is too high, by 6.0 dB"),
        (lambda array: {"patterns": array.patterns / 10}, "drive level is too low"),
        (lambda array: {"s": np.roll(array.s, 7, axis=(1, 2)) * 2}, "not passive"),
        (lambda array: {"patterns": array.patterns[..., :1].repeat(30, axis=-1)}, "same point"),
    ],
)
def test_unsound_data_get_a_warning_and_sound_data_none(spoil, warning):
    array = em_sparse.load(ROOT / "data/cylinder.h5")
    assert em_sparse.inspect(array)["warnings"] == []
    assert any(warning in text for text in em_sparse.inspect(replace(array, **spoil(array)))["warnings"])
