"""How a beam lies against its masks, at the data's own directions and between them."""

from dataclasses import dataclass

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.problem.pattern import BeamPattern, Bound
from em_sparse.problem.region import Region
from em_sparse.problem.samples import Measure, Samples
from em_sparse.units import field_db

AREA_SAMPLES_PER_LOBE = 8
_EDGE_SAMPLES_PER_LOBE = 40
_CONTENDERS_DB = 0.7  # peaks this far under the highest sample are still climbed
_MOST_PEAKS = 100_000
_MOST_RIDGE_POINTS = 200
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Excess:
    """A bound's worst peaks, the very worst first, and how many dB each lies on the wrong side of it."""

    bound: Bound
    directions: Directions
    excess_db: RealArray

    @property
    def worst_db(self) -> float:
        return float(self.excess_db[0])


@dataclass(frozen=True, eq=False)
class BeamLevels:
    """`level` is the co-polar field that counts as 0 dB, found at `axis`.

    `anchor` is the same, but for a difference beam, where it is the slope.
    """

    axis: Directions
    level: float
    excesses: tuple[Excess, ...]
    anchor: float


class _Survey:
    """One beam's field all over one region."""

    def __init__(self, pattern: BeamPattern, waves: ComplexArray, region: Region) -> None:
        step, own = pattern.array.sample_step, pattern.array.own_directions
        self.samples = Samples(
            region,
            min(pattern.lobe / AREA_SAMPLES_PER_LOBE, step / 2),
            min(pattern.lobe / _EDGE_SAMPLES_PER_LOBE, step / 4),
            flat=isinstance(pattern.array, ModelledArray) and pattern.array.flat,
        )
        self.own = own[region.contains(own)] if region.points is None else self.samples.directions[:0]
        self.field = pattern.combined(self.samples.directions, waves)
        self.own_field = pattern.combined(self.own, waves)

    def highest(self, values: RealArray, own_values: RealArray, measure: Measure) -> tuple[Directions, RealArray]:
        peaks = self.samples.peaks(values, values.max() - _CONTENDERS_DB)[:_MOST_PEAKS]
        tops, heights = self.samples.refine(peaks, measure, _ROUNDS)
        worst_own = np.argsort(-own_values)[:1]
        crests = self.samples.crests(values, values.max() - _CONTENDERS_DB)
        ridges, ridge_heights = self.samples.refine(crests[~np.isin(crests, peaks)][:_MOST_PEAKS], measure, _ROUNDS)
        higher = np.flatnonzero(ridge_heights > heights.max(initial=-np.inf))[:_MOST_RIDGE_POINTS]
        directions = Directions.joined([tops, ridges[higher], self.own[worst_own]])
        heights = np.r_[heights, ridge_heights[higher], own_values[worst_own]]
        order = np.argsort(-heights, kind="stable")
        return directions[order], heights[order]


def measure_levels(pattern: BeamPattern, waves: ComplexArray) -> BeamLevels:
    surveys = [_Survey(pattern, waves, region) for region in pattern.regions]

    def co_db(directions: Directions) -> RealArray:
        return field_db(pattern.combined(directions, waves)[:, 0])

    axis = pattern.direction
    if axis is None or pattern.difference:
        far = [each for each in surveys if each.samples.region.points is None]
        peaks = [each.highest(field_db(each.field[:, 0]), field_db(each.own_field[:, 0]), co_db) for each in far]
        peaks += [_difference_lobe(pattern, co_db)] if pattern.difference else []
        axis = max(peaks, key=lambda peak: peak[1][0])[0][0]
    level = max(float(abs(pattern.combined(axis, waves)[0, 0])), 1e-100)

    def excess(bound: Bound) -> Excess:
        survey = surveys[bound.number]
        directions, excess_db = survey.highest(
            bound.excess_db(survey.samples.directions, survey.field / level),
            bound.excess_db(survey.own, survey.own_field / level),
            lambda directions: bound.excess_db(directions, pattern.combined(directions, waves) / level),
        )
        return Excess(bound, directions, excess_db)

    anchor = float(abs(pattern.slope @ waves)) if pattern.difference else level
    return BeamLevels(axis, level, tuple(map(excess, pattern.bounds)), anchor)


def _difference_lobe(pattern: BeamPattern, co_db: Measure) -> tuple[Directions, RealArray]:
    """The highest point in the plane of the slope."""
    angles, step = np.linspace(-np.pi / 2, np.pi / 2, int(_EDGE_SAMPLES_PER_LOBE * np.pi / pattern.lobe), retstep=True)
    for _ in range(2):
        angles = angles[pattern.array.covers(pattern.along_slope(angles))]
        heights = co_db(pattern.along_slope(angles))
        best = angles[np.argmax(heights)]
        angles = best + np.linspace(-step, step, 201)
    return pattern.along_slope(np.array([best])), heights.max(keepdims=True)
