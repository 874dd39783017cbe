import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from em_sparse import Beam, Mask
from em_sparse.antenna.directions import Directions
from em_sparse.problem.samples import Samples
from tests.support import unit_vectors


def samples(step_deg=3.0, **region):
    beam = Beam(theta=30, phi=40, masks=[Mask(upper_db=0, **region)])
    return Samples(beam.regions()[0], np.radians(step_deg), np.radians(step_deg))


def member(region, theta, phi):
    """The definition, written out again."""
    vectors, aim = unit_vectors(theta, phi), unit_vectors(30, 40)
    values = {
        "theta": theta,
        "u": vectors[:, 0],
        "v": vectors[:, 1],
        "off_beam": np.degrees(np.arccos(np.clip(vectors @ aim, -1, 1))),
        "uv_radius": np.linalg.norm((vectors - aim)[:, :2], axis=1),
    }
    inside = theta <= 90 if region.keys() & {"u", "v", "uv_radius"} else theta >= 0
    for key, (low, high) in region.items():
        inside &= (phi - low) % 360 <= high - low if key == "phi" else (values[key] >= low) & (values[key] <= high)
    return inside


def span(low, high):
    return st.lists(st.integers(0, 20), min_size=2, max_size=2, unique=True).map(
        lambda ends: tuple(low + (high - low) * end / 20 for end in sorted(ends))
    )


SPANS = {"theta": span(0, 180), "phi": span(-170, 190), "u": span(-1, 1), "v": span(-1, 1)}
SPANS |= {"off_beam": span(0, 180), "uv_radius": span(0, 1.6)}


@given(st.fixed_dictionaries({}, optional=SPANS).filter(lambda region: len(region) <= 3), st.integers(0, 999))
def test_the_highest_peak_is_never_below_that_of_a_dense_search(region, seed):
    rng = np.random.default_rng(seed)
    sources, weights = rng.uniform(-1.5, 1.5, (6, 3)), rng.normal(size=6)

    def level_db(vectors):
        return 20 * np.log10(np.abs(np.exp(2j * np.pi * vectors @ sources.T) @ weights))

    theta, phi = np.degrees(np.arccos(rng.uniform(-1, 1, 200_000))), rng.uniform(0, 360, 200_000)
    inside, found = member(region, theta, phi), samples(**region)
    assert np.array_equal(found.region.contains(Directions.from_degrees(theta, phi)), inside)
    if inside.any():
        values = level_db(found.directions.vectors)
        tops, heights = found.refine(found.peaks(values, values.max() - 3), lambda at: level_db(at.vectors), 6)
        assert heights[0] >= level_db(unit_vectors(theta[inside], phi[inside])).max() - 1e-3
        loose = {key: (low - 1e-5, high + 1e-5) for key, (low, high) in region.items()}
        assert member(loose, np.degrees(tops.theta[:1]) * (1 - 1e-12), np.degrees(tops.phi[:1]))[0]


@pytest.mark.parametrize(
    ("region", "vectors"),
    [
        ({"theta": 90, "phi": 90}, [(0, 1, 0)]),
        ({"u": 0.6, "v": 0}, [(0.6, 0, 0.8)]),
        ({"u": 1}, [(1, 0, 0)]),
        ({"theta": 180}, [(0, 0, -1)]),
        ({"off_beam": 0}, [unit_vectors(30, 40)]),
        ({"theta": 90, "u": 0.6}, [(0.6, 0.8, 0), (0.6, -0.8, 0)]),
        ({"u": 0.9, "v": 0.9, "invisible": True}, [(0.9, 0.9, 0)]),
        ({"u": 0.9, "v": 0.9}, []),
        ({"theta": (100, 120), "u": (0, 1)}, []),
    ],
)
def test_regions_of_single_points_and_of_none(region, vectors):
    found = np.unique(samples(**region).directions.vectors.round(7) + 0.0, axis=0)
    assert found == pytest.approx(np.unique(np.reshape(vectors, (-1, 3)), axis=0), abs=1e-6)


def test_a_sliver_far_thinner_than_the_step_is_found_with_its_ends():
    u = samples(v=0, u=(0.30001, 0.30002)).directions.vectors[:, 0]
    assert (u.min(), u.max()) == pytest.approx((0.30001, 0.30002), abs=1e-9)


def test_phi_wraps_through_zero_however_it_is_written():
    for phi in ((350, 10), (-10, 10), (350, 370)):
        found = np.degrees(samples(theta=90, phi=phi).directions.phi)
        assert np.sort((found + 180) % 360 - 180)[[0, -1]] == pytest.approx([-10, 10])


def test_invisible_reaches_the_corners_of_the_uv_square():
    vectors = samples(uv_radius=(0.2, 3), invisible=True).directions.vectors
    assert np.abs(vectors[:, :2]).sum(axis=1).max() == pytest.approx(2)


@pytest.mark.parametrize("seed", range(5))
def test_the_top_of_a_narrow_ring_is_found_between_its_sampled_peaks(seed):
    radius, turn = np.random.default_rng(seed).uniform((0.3, 0), (0.5, 2 * np.pi))
    own = Samples(Beam(masks=[Mask(upper_db=0, uv_radius=(0, 0.8))], theta=0).regions()[0], 0.04, 0.04, flat=True)

    def ring(directions):
        """Its top is 0, at the angle `turn`."""
        u, v, _ = directions.vectors.T
        return -(((np.hypot(u, v) - radius) / 0.02) ** 2) + np.cos(np.arctan2(v, u) - turn) - 1

    values = ring(own.directions)
    assert own.refine(own.peaks(values, -1.5, ridges=True), ring, 3)[1][0] > -0.002
