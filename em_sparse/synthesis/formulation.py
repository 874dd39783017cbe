"""One beam on chosen ports, as a cone program over a working set of directions.

The anchor, the field in the beam's direction, is 1. The unknowns are the ports' complex weights, then five numbers:

    ratio    the worst ratio of a field to its fixed bound; the masks are met if it is at most 1
    inverse  at most 1/ratio, which scales the lower bounds
    peak     the highest co-polar level of a beam without a direction; lower bounds count from it
    goal     the floating level, or the norm, that is being lowered
    norm     at least ‖w‖, to which the error of a field is proportional

A lower bound on |F| is not convex. It is imposed on F's part along its last value, which is stricter and exact there.
So is a bound of one modulus by another, such as an axial ratio or an active reflection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.solvers.program import ConeProgram, Cones, Result, real_form
from em_sparse.synthesis.constraints import Constraint, Kind, Rows
from em_sparse.units import field_db

_RATIO, _INVERSE, _PEAK, _GOAL, _NORM = range(-5, 0)
LEAST_RATIO = 0.03  # 30 dB to spare is as good as any more
LEAST_LEVEL = 1e-6
_HELD = 0.9998


@dataclass(frozen=True, eq=False)
class Basis:
    """Weights that are `matrix` (port, unknown) times real unknowns.

    If every such pattern is real about one point, `centre` is that point times the wavenumber, and `turn` is the phase
    that they all have there.
    """

    matrix: ComplexArray
    centre: RealArray | None = None
    turn: complex = 1


@dataclass(frozen=True, eq=False)
class Aim:
    """What to lower. By default the ratio; otherwise, with the ratio held at `ratio`, one of the following.

    `level`: the floating masks. `norm`: ‖norm w‖, for a (row, port) matrix. `l1`: Σ l1 |w|, with no bound on the norm.
    An earlier goal is kept by `held_level`, or by ‖held_norm w‖ ≤ 1. Only masks bind a `free` aim.
    """

    ratio: float | None = None
    level: bool = False
    norm: ComplexArray | None = None
    l1: RealArray | None = None
    held_level: float | None = None
    held_norm: ComplexArray | None = None
    basis: Basis | None = None
    free: bool = False


@dataclass(frozen=True, eq=False)
class Step:
    """A program's answer. `allowed_db` is the excess that it granted each kind of constraint.

    `bound` is the dual objective, in the units of `objective`. `forces` has each working row's dual as
    (row, component), and `pressures` its size. `anchor_force` is the anchor's dual.
    """

    weights: ComplexArray
    objective: float
    bound: float
    allowed_db: dict[Kind, float]
    forces: tuple[ComplexArray, ...]
    pressures: tuple[RealArray, ...]
    anchor_force: complex
    norm_pressure: float
    drive_pressures: RealArray
    lowered_level: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Formulation:
    """`last` holds every port's weight at the point of linearisation, where the ratio and the level were as given.

    `pinned` is (row, port): the anchor, then rows that must be 0. `drive` is (row, 2, port): the modulus of each
    second row is bounded by that of the first, times the ratio unless `drive_held`. `custom` gives cvxpy constraints on
    the weights.
    """

    constraints: tuple[Constraint, ...]
    working: tuple[Rows, ...]
    pinned: ComplexArray
    drive: ComplexArray
    drive_held: bool
    ports: IndexArray
    last: ComplexArray
    last_ratio: float
    last_level: float
    largest_norm: float
    aim: Aim
    ceiling: float = np.inf
    custom: Callable[[Any], list[Any]] | None = None

    @cached_property
    def _size(self) -> int:
        return (2 * len(self.ports) if self.aim.basis is None else self.aim.basis.matrix.shape[1]) - _RATIO

    @cached_property
    def _shaped(self) -> bool:
        return any(constraint.kind is Kind.LOWER for constraint in self.constraints)

    @cached_property
    def _expected_ratio(self) -> float:
        """Products with the ratio, or its inverse, are linearised about this."""
        return self.aim.ratio or min(max(self.last_ratio, LEAST_RATIO), 1.5)

    @cached_property
    def _goal_unit(self) -> float:
        """About what the goal will reach, so that the variable is near 1."""
        return self.last_level if self.aim.norm is None else float(np.linalg.norm(self.aim.norm @ self.last)) or 1.0

    @cached_property
    def program(self) -> ConeProgram:
        aim = self.aim
        cones = [self._mask_cones(*pair) for pair in zip(self.constraints, self.working, strict=True)]
        limited = np.isfinite(self.largest_norm) and not aim.free
        cones += [
            self._norm_cone(None, self.largest_norm) if limited else self._nothing(),
            self._relative(self.drive, self.drive_held),
        ]
        floors = {_RATIO: LEAST_RATIO} if aim.ratio is None else {}
        fixed = {} if aim.ratio is None else {_RATIO: aim.ratio, _INVERSE: 1 / aim.ratio}
        if aim.ratio is None and self._shaped:  # ratio·inverse ≥ 1
            ratio, inverse = self._unit(_RATIO), self._unit(_INVERSE)
            cones.append(
                Cones(
                    (ratio + inverse)[None], np.zeros(1), np.array([[ratio - inverse, 0 * ratio]]), np.array([[0, 2.0]])
                )
            )
        elif aim.ratio is None:
            fixed[_INVERSE] = 1.0
        (floors if self._shaped and any(each.kind is Kind.PEAK for each in self.constraints) else fixed)[_PEAK] = 1.0
        if aim.level:
            floors[_GOAL] = LEAST_LEVEL / self.last_level
        elif aim.norm is not None:
            cones.append(self._norm_cone(aim.norm, self._goal_unit, self._unit(_GOAL)))
        else:
            fixed[_GOAL] = 0.0
        if any(constraint.cushion for constraint in self.constraints):
            cones.append(self._norm_cone(None, float(np.linalg.norm(self.last)), self._unit(_NORM)))
        else:
            fixed[_NORM] = 0.0
        cones += [] if aim.held_norm is None else [self._norm_cone(aim.held_norm, 1.0)]
        rows = np.array([self._unit(name) for name in floors]).reshape(-1, self._size)
        cones.append(Cones.linear(rows, -np.array(list(floors.values()))))
        pinned = self._real(self.pinned[None])[0]
        pinned[np.abs(pinned).max(axis=1) < 1e-10 * np.abs(pinned).max()] = 0  # a real pattern's imaginary part
        return ConeProgram(
            cost=self._unit(_RATIO if aim.ratio is None else _GOAL),
            cones=tuple(cones),
            equalities=np.vstack([pinned, *map(self._unit, fixed)]),
            targets=np.r_[1.0, np.zeros(len(pinned) - 1), list(fixed.values())],
            l1_weights=np.zeros(0) if aim.l1 is None else aim.l1[self.ports],
            ceiling=self.ceiling,
            guess=self._guess(fixed),
            custom=self.custom and self._custom_constraints,
        )

    def _guess(self, fixed: dict[int, float]) -> RealArray:
        own, basis, ratio = self.last[self.ports], self.aim.basis, max(self.last_ratio, LEAST_RATIO)
        weights = (
            own.view(float)
            if basis is None
            else (own.conj() @ basis.matrix[self.ports]).real / np.sum(np.abs(basis.matrix) ** 2, axis=0)
        )
        guess = np.r_[weights, ratio, 1 / ratio, 1, 1, 1]
        guess[list(fixed)] = list(fixed.values())
        return guess

    def step(self, result: Result) -> Step:
        x, aim, count = result.x, self.aim, len(self.constraints)
        weights = np.zeros(len(self.last), complex)
        weights[self.ports] = (
            x[:_RATIO].view(complex) if aim.basis is None else aim.basis.matrix[self.ports] @ x[:_RATIO]
        )
        allowed = dict.fromkeys((Kind.UPPER, Kind.AXIAL), field_db(x[_RATIO])) | {
            Kind.LOWER: -field_db(x[_INVERSE] + (x[_PEAK] - 1) / self._expected_ratio),
            Kind.PEAK: field_db(x[_PEAK]) if self._shaped else np.inf,
            Kind.FLOATING: field_db(x[_GOAL] * self.last_level if aim.level else aim.held_level or np.inf),
        }
        forces, pressures = [], []
        for constraint, rows, duals in zip(self.constraints, self.working, result.duals, strict=False):
            force = np.zeros(rows.values.shape[:2], complex)
            if len(duals) and constraint.kind is Kind.LOWER:
                force = duals * self._phases(rows.values)
            elif len(duals) and constraint.kind is Kind.AXIAL:
                force = np.column_stack(
                    [
                        duals[:, :1] * self._phases(rows.values[:, :1]) * self._expected_ratio,
                        duals[:, 1] + 1j * duals[:, 2],
                    ]
                )
            elif duals.shape[1] > 2 and len(duals):
                force = duals[:, 1::2] + 1j * duals[:, 2::2]
            forces.append(force)
            pressures.append(duals[:, 0] if len(duals) else np.zeros(len(rows)))
        unit = self._goal_unit if aim.level or aim.norm is not None else 1.0
        return Step(
            weights=weights,
            objective=result.objective * unit,
            bound=(result.objective if self.custom else self.program.dual_objective(result)) * unit,
            allowed_db=allowed,
            forces=tuple(forces),
            pressures=tuple(pressures),
            anchor_force=complex(*result.equality_duals[:2]),
            norm_pressure=float(result.duals[count][:, 0].sum()),
            drive_pressures=result.duals[count + 1][:, 0],
            lowered_level=aim.level,
        )

    def _mask_cones(self, constraint: Constraint, rows: Rows) -> Cones:
        kind, aim, values = constraint.kind, self.aim, rows.values
        if (kind is Kind.FLOATING and not aim.level and not aim.held_level) or (kind is Kind.PEAK and not self._shaped):
            return self._nothing()
        if kind is Kind.AXIAL:
            return self._relative(values)
        error = (
            constraint.cushion * np.linalg.norm(values * self.last, axis=(1, 2))
            if constraint.cushion
            else np.zeros(len(rows))
        )
        if kind is Kind.LOWER:
            slope = 1 / self._expected_ratio
            level, offset = self._times_level(
                self._unit(_INVERSE) + slope * self._unit(_PEAK), -slope, slope, constraint.reference
            )
            return Cones.linear(
                self._along_last(values) - level - np.outer(error, self._unit(_NORM)), np.full(len(rows), -offset)
            )
        if aim.basis is None or aim.basis.centre is None:
            tail = self._real(values)
        else:  # a real pattern: each cone is a pair of linear bounds
            phases = np.exp(-1j * rows.directions.vectors @ aim.basis.centre) / aim.basis.turn
            tail = self._real(values * phases[:, None, None])[:, ::2]
        head, offset, expected = self._unit(_PEAK if kind is Kind.PEAK else _RATIO), 0.0, self._expected_ratio
        if kind is Kind.FLOATING:  # divided by the level that they should reach, as the others are by their bounds
            unit = aim.held_level or self.last_level
            tail, error, head, offset, expected = (
                tail / unit,
                error / unit,
                self._unit(_GOAL) * aim.level,
                1.0 - aim.level,
                1.0,
            )
        head, offset = self._times_level(head, offset, expected, constraint.reference)
        return Cones(
            head - np.outer(error, self._unit(_NORM)), np.full(len(tail), offset), tail, np.zeros(tail.shape[:2])
        )

    def _times_level(
        self, row: RealArray, offset: float, expected: float, reference: ComplexArray | None
    ) -> tuple[RealArray, float]:
        """(row·x + offset) |reference·w|, linearised about `expected` and the last weights."""
        if reference is None:
            return row, offset
        size = float(abs(reference @ self.last))
        return size * row + expected * self._along_last(reference[None, None])[0], size * (offset - expected)

    def _relative(self, values: ComplexArray, held: bool = False) -> Cones:
        """|second row · w| ≤ ratio |first row · w|; if `held`, the ratio is 1."""
        if not len(values):
            return self._nothing()
        expected, sizes = _HELD if held else self._expected_ratio, np.abs(values[:, 0] @ self.last)
        sizes = np.maximum(sizes, 0.05 * sizes.max()) * (not held)  # or a row with no field yet could not be relaxed
        head = expected * self._along_last(values[:, :1]) + sizes[:, None] * self._unit(_RATIO)
        return Cones(head, -expected * sizes, self._real(values[:, 1:]), np.zeros((len(values), 2)))

    def _norm_cone(self, matrix: ComplexArray | None, unit: float, head: RealArray | None = None) -> Cones:
        """‖matrix w‖/unit is at most `head`, or else 1."""
        if matrix is None and self.aim.basis is None:
            tail: Any = np.eye(self._size + _RATIO, self._size)
        else:
            tail = self._real((np.eye(len(self.last), dtype=complex)[self.ports] if matrix is None else matrix)[None])[
                0
            ]
            tail = np.linalg.qr(tail, "r")[: self._size + _RATIO] if len(tail) > self._size else tail
        offset, head = (1.0, np.zeros(self._size)) if head is None else (0.0, head)
        return Cones(head[None], np.full(1, offset), tail[None] / unit, np.zeros((1, len(tail))))

    def _custom_constraints(self, x: Any) -> list[Any]:
        assert self.custom is not None
        real = self._real(np.eye(len(self.last), dtype=complex)[:, None])
        return self.custom(real[:, 0] @ x + 1j * (real[:, 1] @ x))

    def _real(self, values: ComplexArray) -> RealArray:
        """(row, component, port) as (row, real and imaginary part of each component, variable)."""
        if self.aim.basis is None:
            return real_form(values[:, :, self.ports], self._size)
        product = values.reshape(-1, values.shape[2])[:, self.ports] @ self.aim.basis.matrix[self.ports]
        real = np.zeros((len(product), 2, self._size))
        real[:, 0, :_RATIO], real[:, 1, :_RATIO] = product.real, product.imag
        return real.reshape(len(values), 2 * values.shape[1], self._size)

    def _along_last(self, values: ComplexArray) -> RealArray:
        return self._real(np.sum(self._phases(values).conj()[:, :, None] * values, axis=1, keepdims=True))[:, 0]

    def _phases(self, values: ComplexArray) -> ComplexArray:
        """The last field on each row, as a unit vector."""
        field = values @ self.last + 1e-30
        return field / np.linalg.norm(field, axis=1, keepdims=True)

    def _nothing(self) -> Cones:
        return Cones.linear(np.zeros((0, self._size)), np.zeros(0))

    def _unit(self, variable: int) -> RealArray:
        row = np.zeros(self._size)
        row[variable] = 1
        return row
