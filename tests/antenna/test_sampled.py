from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from em_sparse import InputError, SampledArray
from em_sparse.antenna.coupling import active_reflection
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.polarization import co_and_cross
from tests.support import WAVELENGTH, dipole, dipole_array, line

MOMENT = (1, 0.4j, -0.7)


def assert_is_dipole(array, theta, phi, at, tolerance=2e-5):
    theta, phi = (each.ravel() for each in np.broadcast_arrays(theta, phi))
    found = array.fields(Directions.from_degrees(theta, phi))[:, :, 0]
    assert np.abs(found - dipole(theta, phi, MOMENT, at)).max() < tolerance


@given(st.tuples(*[st.floats(-0.6, 0.6)] * 3), st.booleans())
def test_interpolates_a_distant_source_over_poles_and_seam(at, listed):
    """Up to ten wavelengths out at 5 degrees, where the phase turns by more than half a cycle between samples."""
    array = dipole_array([at], MOMENT)
    array = replace(array, positions=array.positions + 0.287 if listed else None)
    assert_is_dipole(array, np.array([0, 0.7, 3.1, 47.3, 90, 177.5, 180])[:, None], [0, 1.3, 133, 357.9], at)


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        ((0, 180, 37), (-180, 180, 73)),
        ((-180, 180, 73), (0, 360, 73)),
        ((-180, 180, 73), (-180, 180, 46)),
        ((-180, 180, 73), (0, 175, 36)),
        ((-180, 175, 72), (-90, 90, 37)),
        ((0, 355, 72), (0, 180, 37)),
        ((180, 0, 37), (360, 0, 73)),
        ((2.5, 177.5, 36), (1, 353, 45)),
    ],
)
def test_every_grid_of_the_sphere_gives_the_same_antenna(theta, phi):
    at = (0.1, -0.05, 0.02)
    array = dipole_array([at], MOMENT, np.linspace(*theta), np.linspace(*phi))
    assert_is_dipole(array, np.array([0, 1, 33, 91, 179, 180])[:, None], [0, 77, 181, 269, 359], at)
    assert array.full_sphere
    assert array.overlap()[0, 0].real == pytest.approx(1, abs=1e-5)


def test_a_cut_is_known_along_itself_and_nowhere_else():
    at = (0, 0.2, 0)
    array = dipole_array([at], MOMENT, np.arange(-90, 91, 3), [90])
    assert_is_dipole(array, np.array([1, 44, 89.5])[:, None], [90, 270], at)
    assert_is_dipole(array, 0, [0, 20], at)
    assert not array.full_sphere
    assert not array.covers(Directions.from_degrees([10, 91], [89, 90])).any()


def test_nothing_is_made_up_between_principal_cuts_or_in_a_missing_sector():
    cuts = dipole_array([(0, 0, 0)], MOMENT, np.arange(-180, 181, 5), [0, 90])
    assert not cuts.covers(Directions.from_degrees(30, 45)).any()
    sector = dipole_array([(0, 0, 0)], MOMENT, np.arange(0, 91, 5), np.arange(-60, 61, 5))
    assert_is_dipole(sector, [2, 88], [301, 59], (0, 0, 0))
    with pytest.raises(InputError, match=r"θ = 0° to 90° at φ = 0° to 60°, 300° to 360°"):
        sector.fields(Directions.from_degrees(30, 62))


def test_a_grid_that_folds_unevenly_covers_just_what_it_holds():
    array = dipole_array([(0, 0, 0)], MOMENT, np.arange(-30, 91, 5), np.arange(0, 181, 5))
    assert_is_dipole(array, [2, 12, 88], [271, 271, 93], (0, 0, 0), 5e-3)
    assert not array.covers(Directions.from_degrees(32, 271)).any()


def test_a_monopole_over_infinite_ground_does_not_ring_and_has_directivity_three():
    theta, phi = np.arange(0, 181, 5), np.arange(0, 360, 10)
    pattern = dipole(theta[:, None], phi, (0, 0, 1)) * (theta <= 90)[:, None, None]
    array = SampledArray.from_samples(theta, phi, [pattern])
    found = array.fields(Directions.from_degrees([87.5, 90, 92], 3))[:, 0, 0]
    assert np.abs(found) == pytest.approx(np.sqrt(1.5) * np.array([np.sin(np.radians(87.5)), 1, 0]), abs=1e-5)
    assert 1.5 / array.overlap()[0, 0].real == pytest.approx(3, rel=1e-5)


@given(st.floats(0.05, 9))
def test_overlap_is_the_mutual_resistance_of_parallel_short_dipoles(spacing):
    x = 2 * np.pi * spacing
    expected = 1.5 * (np.sin(x) / x + np.cos(x) / x**2 - np.sin(x) / x**3)
    assert dipole_array(line(2, spacing)).overlap()[0, 1] == pytest.approx(expected, abs=1e-5)


def test_coarse_sampling_is_noticed():
    def error(step):
        theta, phi = np.arange(0, 181, step), np.arange(0, 360, step)
        pair = sum(dipole(theta[:, None], phi, at=(x * WAVELENGTH, 0, 0)) for x in (-2, 2))
        return SampledArray.from_samples(theta, phi, [pair]).interpolation_error()

    assert error(2) < 0.001 < 0.02 < error(10)


@pytest.mark.parametrize(
    ("polarization", "moment"),
    [("ludwig3-x", (1, 0, 0)), ("ludwig3-y", (0, 1, 0)), ("rhcp", (1, -1j, 0)), ("lhcp", (1, 1j, 0))],
)
def test_polarisation_along_z_follows_the_ieee_definitions(polarization, moment):
    """Under exp(+jωt), x − jy turns from x to y: clockwise seen from behind, which is right-handed."""
    phi = np.array([0.0, 40, 200])
    co, cross = co_and_cross(dipole(0, phi, moment), np.radians(phi), polarization).T
    assert co == pytest.approx(np.sqrt(1.5))
    assert cross == pytest.approx(0)


@pytest.mark.parametrize(("polarization", "moment"), [("theta", (0, 0, 1)), ("phi", (0, 1, 0))])
def test_spherical_polarisations_along_x(polarization, moment):
    found = co_and_cross(dipole([90], [0], moment), np.zeros(1), polarization)[0]
    assert np.abs(found) == pytest.approx([np.sqrt(1.5), 0])


def test_active_reflection_of_even_and_odd_modes_and_of_an_idle_port():
    s = np.array([[0.2, 0.1j], [0.1j, 0.2]])
    assert active_reflection(s, np.array([1, -1 + 0j])) == pytest.approx([0.2 - 0.1j] * 2)
    assert active_reflection(s, np.array([2j, 0])) == pytest.approx([0.2, np.nan], nan_ok=True)
