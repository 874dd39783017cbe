"""The quick ways through a sampled array of many ports, against short dipoles in closed form."""

from dataclasses import replace

import numpy as np
import pytest

from em_sparse import InputError, SampledArray
from em_sparse.antenna import sampled, summing
from em_sparse.antenna.directions import Directions
from tests.support import WAVELENGTH, dipole

MOMENT = (1, 0.4j, -0.7)
RANDOM = np.random.default_rng(3)
WAVES = np.exp(2j * np.pi * RANDOM.random(20)) * (np.arange(20) % 4 > 0)
THETA = np.r_[0, 90, 180, np.degrees(np.arccos(RANDOM.uniform(-1, 1, 12_000)))]
PHI = RANDOM.uniform(-180, 360, len(THETA))
SKY = Directions.from_degrees(THETA, PHI)


def scattered(wavelengths, dtype, horizon=180):
    """Twenty dipoles in a cube, and their true fields."""
    places = np.random.default_rng(1).uniform(-0.5, 0.5, (20, 3)) * wavelengths * WAVELENGTH
    theta, phi = np.arange(0, 181, 3), np.arange(0, 360, 3)
    table = [dipole(theta[:, None], phi, MOMENT, at) * (theta <= horizon)[:, None, None] for at in places]
    array = SampledArray.from_samples(theta, phi, table)
    truth = np.stack([dipole(THETA, PHI, MOMENT, at) for at in places], axis=-1) * (horizon >= THETA)[:, None, None]
    return replace(array, patterns=array.patterns.astype(dtype)), truth


@pytest.mark.parametrize("dtype", [np.complex64, complex])
@pytest.mark.parametrize("horizon", [90, 180])
@pytest.mark.parametrize(("wavelengths", "added_first"), [(2, True), (14, False)])
def test_samples_are_added_first_only_where_the_grid_holds_their_sum(
    monkeypatch, dtype, horizon, wavelengths, added_first
):
    results = []
    monkeypatch.setattr(sampled, "summed_first", lambda *a: results.append(summing.summed_first(*a)) or results[-1])
    array, truth = scattered(wavelengths, dtype, horizon)
    expected = truth @ WAVES
    assert np.abs(array.combined(SKY, WAVES) - expected).max() < 10 ** (-90 / 20) * np.abs(expected).max()
    assert (results[0] is not None) == added_first


def test_any_choice_of_ports_gives_their_fields_however_often_it_is_asked_for():
    array, truth = scattered(3, np.complex64, 90)
    for ports in ([7, 2, 2], [7, 2, 2], [2, 7, 3], range(19, -1, -1), range(20), []):
        for count in (0, 5, 4000, 5):
            found = array.fields(SKY[:count], ports=np.array(ports, int))
            assert found.dtype == complex and np.allclose(found, truth[:count, :, list(ports)], rtol=0, atol=1e-5)


@pytest.mark.parametrize("level", [0, 1e-60, 1e60])
def test_waves_of_any_level_fit_single_precision(level):
    array, truth = scattered(2, np.complex64)
    for count in (50, len(SKY)):
        assert np.abs(array.combined(SKY[:count], level * WAVES) - level * truth[:count] @ WAVES).max() <= 1e-3 * level


def test_an_invisible_direction_among_many_is_refused():
    with pytest.raises(InputError, match="invisible"):
        scattered(2, complex, 90)[0].combined(Directions.joined([SKY, Directions.from_uv(1, 1)]), WAVES)


def test_a_frequency_at_which_nothing_radiates_gives_zeros():
    array, _ = scattered(2, np.complex64)
    array = replace(array, patterns=np.concatenate([array.patterns, 0 * array.patterns]), frequencies_hz=(1e9, 2e9))
    assert array.radiating(1e9).all() and not array.radiating(2e9).any() and not array.combined(SKY, WAVES, 2e9).any()


def test_overlaps_are_the_same_for_some_ports_and_for_all_and_cannot_be_spoiled():
    array, ports = scattered(2, np.complex64)[0], np.array([5, 1])
    some = array.overlap(ports=ports)
    array.overlap()[:] = 0
    assert np.allclose(array.overlap(ports=ports), some) and np.allclose(array.overlap().diagonal(), 1, atol=1e-5)
    assert np.vdot(WAVES, array.overlap() @ WAVES) == pytest.approx(array.radiated(WAVES), rel=1e-5)
