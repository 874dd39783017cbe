"""One beam of a problem, set against an array: the view of both that the optimiser and the check start from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.array import Array
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.polarization import Polarization, co_and_cross
from em_sparse.errors import InputError
from em_sparse.problem.mask import Mask
from em_sparse.problem.problem import Beam, Problem
from em_sparse.problem.region import Region
from em_sparse.problem.samples import Samples
from em_sparse.units import field_db, field_ratio

_FLOOR_STEP = np.radians(2)
_FLOOR_SAMPLES = 200


@dataclass(frozen=True, eq=False)
class Bound:
    """One side of one mask. `number` counts the beam's masks from 0."""

    number: int
    mask: Mask
    region: Region
    lower: bool = False

    @property
    def floating(self) -> bool:
        return self.mask.floating

    def level_db(self, directions: Directions) -> RealArray:
        return np.full(len(directions), self.mask.lower_db if self.lower else self.mask.upper_db or 0.0)

    def excess_db(self, directions: Directions, field: ComplexArray) -> RealArray:
        """How far a (direction, co and cross) field, relative to the beam's level, lies on the wrong side."""
        above = field_db(np.linalg.norm(field[:, self.mask.components], axis=1)) - self.level_db(directions)
        return -above if self.lower else above


@dataclass(frozen=True, eq=False)
class BeamPattern:
    """A beam's co- and cross-polar fields on an array, and its bounds."""

    array: Array
    beam: Beam
    frequency_hz: float | None
    polarization: Polarization | None
    regions: tuple[Region, ...]

    @cached_property
    def direction(self) -> Directions | None:
        return self.beam.direction

    @cached_property
    def bounds(self) -> tuple[Bound, ...]:
        bounds = []
        for number, (mask, region) in enumerate(zip(self.beam.masks, self.regions, strict=True)):
            bounds += [Bound(number, mask, region)] if mask.upper_db is not None or mask.floating else []
            bounds += [Bound(number, mask, region, lower=True)] if mask.lower_db is not None else []
        return tuple(bounds)

    @cached_property
    def lobe(self) -> float:
        """About the width of the narrowest lobes, from null to null, in radians."""
        return 1 / self.array.extent(self.frequency_hz)

    def fields(self, directions: Directions, ports: IndexArray | None = None) -> ComplexArray:
        """(direction, co and cross, port)."""
        return co_and_cross(self.array.fields(directions, self.frequency_hz, ports), directions.phi, self.polarization)

    def combined(self, directions: Directions, waves: ComplexArray) -> ComplexArray:
        """(direction, co and cross)."""
        field = self.array.combined(directions, waves, self.frequency_hz)
        return co_and_cross(field, directions.phi, self.polarization)

    def least_power(self, ports: IndexArray) -> float:
        """A lower bound on the Σ|a|² with which these ports reach the beam's level, upper masks aside.

        For a level in one direction it is exact: that of the conjugate-matched drive. For a lower mask it is the mean
        square that the mask asks for, over the most that any unit drive gives there.
        """
        least = 0.0
        for fields, mean_square in self._demands:
            rows = fields[:, :, ports].reshape(-1, len(ports))
            gram = rows.conj().T @ rows if len(ports) < len(rows) else rows @ rows.conj().T
            least = max(least, mean_square * len(fields) / max(np.linalg.eigvalsh(gram)[-1], 1e-300))
        return least

    @cached_property
    def _demands(self) -> list[tuple[ComplexArray, float]]:
        """The fields of every port where the beam must reach a level, and the mean square of that level."""
        demands = [] if self.direction is None else [(self.fields(self.direction)[:, :1], 1.0)]
        for bound in self.bounds:
            if bound.lower:
                directions = _few_samples(bound.region)
                level = float(np.mean(field_ratio(bound.level_db(directions)) ** 2))
                demands.append((self.fields(directions)[:, bound.mask.components], level))
        if not demands:  # the beam may peak anywhere, so take the cheapest place
            fields = self.fields(Directions.joined([_few_samples(region) for region in self.regions]))[:, :1]
            demands.append((fields[[np.argmax(np.linalg.norm(fields, axis=(1, 2)))]], 1.0))
        return demands


def _few_samples(region: Region) -> Directions:
    directions = Samples(region, _FLOOR_STEP, _FLOOR_STEP / (1 if region.has_area else 4)).directions
    return directions[np.unique(np.linspace(0, len(directions) - 1, _FLOOR_SAMPLES).astype(int))]


def beam_patterns(array: Array, problem: Problem) -> tuple[BeamPattern, ...]:
    """Set each beam against the array. Raises InputError where the problem asks for what the array cannot tell."""
    if array.polarized and problem.polarization is None:
        choices = "theta, phi, ludwig3-x, ludwig3-y, rhcp or lhcp"
        raise InputError(f"these patterns have two components, so `polarization` is needed: {choices}.", key=("array",))
    known = array.frequencies_hz or problem.frequency or problem.beams[0].frequency
    if problem.unit == "wavelength" and not known and array.positions is not None and array.frames is None:
        raise InputError('unit = "wavelength" needs `frequency` for these data.', key=("unit",))
    if problem.goal.aim == "directivity" and not array.full_sphere:
        cause = f"directivity needs patterns over the whole sphere, and these cover {array.coverage}."
        raise InputError(cause, key=("goal", "maximize"))
    return tuple(_beam_pattern(array, problem, number) for number in range(len(problem.beams)))


def _beam_pattern(array: Array, problem: Problem, number: int) -> BeamPattern:
    beam, key = problem.beams[number], ("beam", number)
    frequency_hz = beam.frequency or problem.frequency
    try:
        index = array.frequency_index(frequency_hz)
    except InputError as error:
        place = (*key, "frequency") if beam.frequency else ("frequency",) if frequency_hz else ("array",)
        raise InputError(error.cause, key=place) from None
    frequency_hz = array.frequencies_hz[index] if array.frequencies_hz else frequency_hz
    pattern = BeamPattern(array, beam, frequency_hz, problem.polarization if array.polarized else None, beam.regions)

    if pattern.direction is not None:
        _require_covered(array, pattern.direction, f"beam {number + 1}", key)
        co, cross = np.linalg.norm(pattern.fields(pattern.direction)[0], axis=1)
        if co <= 1e-9 * cross or co == 0:
            cause = f"no port radiates a co-polar field at {pattern.direction.describe()}."
            raise InputError(f"{cause} Check `polarization` and the beam's direction.", key=key)
    for index, (mask, region) in enumerate(zip(beam.masks, pattern.regions, strict=True)):
        name, step = f"mask {index + 1} of beam {number + 1}", min(array.sample_step / 2, np.radians(1))
        directions = Samples(region, step, step).directions
        if not len(directions):
            raise InputError(f"{name} is empty: no direction has {mask.describe_region()}.", key=(*key, "mask", index))
        _require_covered(array, directions, name, (*key, "mask", index))
    return pattern


def _require_covered(array: Array, directions: Directions, name: str, key: tuple[str | int, ...]) -> None:
    covered = array.covers(directions)
    if not covered.all():
        outside = directions.describe(int(np.argmin(covered)))
        raise InputError(f"{name} reaches {outside}, outside the patterns, which cover {array.coverage}.", key=key)
