"""A beam's bounds as rows over the ports: the samples that are watched, and the few that a cone program holds."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np

from em_sparse._types import BoolArray, ComplexArray, IndexArray, RealArray
from em_sparse.antenna.array import chunks
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.problem.mask import Mask
from em_sparse.problem.pattern import BeamPattern, Bound
from em_sparse.problem.samples import Samples
from em_sparse.units import field_db, field_ratio

_AREA_SAMPLES_PER_LOBE = 3
_EDGE_SAMPLES_PER_LOBE = 12
_LARGEST_TABLE = 12_000_000  # entries; past it, fields are computed as they are needed


class Kind(Enum):
    UPPER = auto()
    LOWER = auto()
    FLOATING = auto()
    AXIAL = auto()  # bounds the second component by the first
    PEAK = auto()  # finds the level of a beam that has no direction


@dataclass(frozen=True, eq=False)
class Rows:
    """Directions, and each port's field there divided by the bound, as (direction, component, port)."""

    directions: Directions
    values: ComplexArray

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: IndexArray | BoolArray | slice) -> "Rows":
        return Rows(self.directions[index], self.values[index])

    def __add__(self, other: "Rows") -> "Rows":
        joined = Directions.joined([self.directions, other.directions])
        # Directions that repeat would only weigh the program down.
        first = np.sort(np.unique(joined.vectors @ (1, np.e, np.pi) + joined.phi, return_index=True)[1])
        return Rows(joined[first], np.concatenate([self.values, other.values])[first])


@dataclass(frozen=True, eq=False)
class Constraint:
    """With a `reference` row, the bound counts from that field instead of from 1. The field's error, `cushion` times
    the root sum of squares of the ports' own fields, counts against it too."""

    pattern: BeamPattern
    bound: Bound
    kind: Kind
    samples: Samples
    reference: ComplexArray | None = None
    cushion: float = 0.0

    def rows(self, directions: Directions) -> Rows:
        fields = self.pattern.fields(directions)[:, self.bound.mask.components]
        scale = field_ratio(-self.bound.level_db(directions))[:, None] ** ([0, 1] if self.kind is Kind.AXIAL else 1)
        return Rows(directions, fields * scale[:, :, None])

    def sampled_rows(self, index: IndexArray) -> Rows:
        directions = self.samples.directions[index]
        if self._table is None:
            return self.rows(directions)
        return Rows(directions, np.moveaxis(self._table[:, index], 0, -1))

    def excess_db(self, rows: Rows, weights: ComplexArray) -> RealArray:
        """How far the field on each row lies on the wrong side of the bound."""
        spread = np.linalg.norm(rows.values * weights, axis=(1, 2)) if self.cushion else 0.0
        return self._excess_db(rows.values @ weights, spread, weights)

    def sampled_excess_db(self, weights: ComplexArray) -> RealArray:
        if self._table is None:
            return self.excess_db_at(self.samples.directions, weights)
        table, ports = self._table.reshape(len(weights), -1), np.flatnonzero(weights)
        field = weights[ports] @ table[ports] if 4 * len(ports) < len(weights) else weights @ table
        spread = np.sqrt(np.abs(weights) ** 2 @ self._squares) if self.cushion else 0.0
        return self._excess_db(field.reshape(len(self.samples), -1), spread, weights)

    def excess_db_at(self, directions: Directions, weights: ComplexArray) -> RealArray:
        if self.cushion:
            parts = chunks(directions, np.arange(len(weights)))
            return np.concatenate(
                [np.zeros(0), *(self.excess_db(self.rows(directions[part]), weights) for part in parts)]
            )
        level = 1.0 if self.reference is None else self.reference @ weights
        return self.bound.excess_db(directions, self.pattern.combined(directions, weights) / level)

    def _excess_db(self, field: ComplexArray, spread: RealArray | float, weights: ComplexArray) -> RealArray:
        if self.kind is Kind.AXIAL:
            return field_db(field[:, 1]) - field_db(field[:, 0])
        size, sign = (
            np.abs(field[:, 0]) if field.shape[1] == 1 else np.linalg.norm(field, axis=1),
            -1 if self.kind is Kind.LOWER else 1,
        )
        level = 1.0 if self.reference is None else self.reference @ weights
        return sign * field_db(np.maximum(size + sign * self.cushion * spread, 0) / level)

    @cached_property
    def _squares(self) -> RealArray:
        return np.sum(np.abs(np.asarray(self._table)) ** 2, axis=2)

    @cached_property
    def _table(self) -> ComplexArray | None:
        """(port, sample, component)."""
        count, ports = len(self.samples), len(self.pattern.array)
        if count * ports > _LARGEST_TABLE:
            return None
        parts = np.array_split(np.arange(count), count * ports // 500_000 + 1)
        return np.concatenate(
            [np.moveaxis(self.rows(self.samples.directions[part]).values, -1, 0) for part in parts], axis=1
        ).copy()


def constraints_of(pattern: BeamPattern) -> tuple[Constraint, ...]:
    step, flat = pattern.array.sample_step, isinstance(pattern.array, ModelledArray) and pattern.array.flat
    steps = min(pattern.lobe / _AREA_SAMPLES_PER_LOBE, 2 * step), min(pattern.lobe / _EDGE_SAMPLES_PER_LOBE, step)
    samples = [Samples(region, *steps, flat=flat) for region in pattern.regions]
    return tuple(Constraint(pattern, bound, kind, samples[bound.number]) for bound, kind in bounds_of(pattern))


def bounds_of(pattern: BeamPattern) -> list[tuple[Bound, Kind]]:
    """The pattern's bounds, in their order, and then those of the kind PEAK.

    A difference beam's slope is held at 1, so its bounds all float: the lower they get, the steeper it is beside them.
    """

    def kind(bound: Bound) -> Kind:
        if bound.lower or bound.mask.field == "axial":
            return Kind.LOWER if bound.lower else Kind.AXIAL
        return Kind.FLOATING if bound.floating or pattern.difference else Kind.UPPER

    bounds = [(bound, kind(bound)) for bound in pattern.bounds]
    if pattern.direction is None:
        far = [number for number, region in enumerate(pattern.regions) if region.points is None]
        low = {bound.number for bound, own in bounds if _holds_down(bound, own)}
        may_peak = [number for number in far if number not in low] or far
        bounds += [(Bound(number, Mask(upper_db=0), pattern.regions[number]), Kind.PEAK) for number in may_peak]
    return bounds


def _holds_down(bound: Bound, kind: Kind) -> bool:
    return bound.mask.field != "cross" and (
        kind is Kind.FLOATING or (kind is Kind.UPPER and bound.curve.levels_db.max() < 0)
    )
