"""One beam on chosen ports, as a cone program over a working set of directions.

The field is 1 in the anchor direction. The unknowns are the ports' complex weights, then four real numbers:

    ratio    the worst ratio of a field to its fixed bound; the masks are met if it is at most 1
    inverse  at most 1/ratio, which scales the lower bounds
    peak     the highest co-polar level of a beam without a direction; lower bounds count from it
    goal     the floating level, or the norm, that is being lowered

A lower bound on |F| is not convex. It is imposed on F's part along its last value, which is stricter and exact there.
"""

from dataclasses import dataclass

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.solvers.program import ConeProgram, Cones, Result, real_form
from em_sparse.synthesis.constraints import Constraint, Kind, Rows
from em_sparse.units import field_db

_RATIO, _INVERSE, _PEAK, _GOAL = range(-4, 0)
LEAST_RATIO = 0.03  # 30 dB to spare is as good as any more
LEAST_LEVEL = 1e-6


@dataclass(frozen=True, eq=False)
class Aim:
    """What to lower. By default the ratio; otherwise, with the ratio held at `ratio`, one of the following.

    `level`: the floating masks. `norm`: ‖norm w‖, for a (row, port) matrix. `l1`: Σ l1 |w|, with no bound on the norm.
    """

    ratio: float | None = None
    level: bool = False
    norm: ComplexArray | None = None
    l1: RealArray | None = None


@dataclass(frozen=True, eq=False)
class Step:
    """A program's answer. `allowed_db` is the excess that it granted each kind of constraint.

    `forces` has each working row's dual as (row, component), `pressures` its size, and `anchor_force` the anchor's.
    """

    weights: ComplexArray
    objective: float
    allowed_db: dict[Kind, float]
    forces: tuple[ComplexArray, ...]
    pressures: tuple[RealArray, ...]
    anchor_force: complex
    norm_pressure: float
    lowered_level: bool


@dataclass(frozen=True, eq=False)
class Formulation:
    """`last` holds every port's weight at the point of linearisation, where the ratio and the level were as given."""

    constraints: tuple[Constraint, ...]
    working: tuple[Rows, ...]
    anchor: ComplexArray
    ports: IndexArray
    last: ComplexArray
    last_ratio: float
    last_level: float
    largest_norm: float
    aim: Aim

    @property
    def _size(self) -> int:
        return 2 * len(self.ports) + 4

    @property
    def _shaped(self) -> bool:
        return any(constraint.kind is Kind.LOWER for constraint in self.constraints)

    @property
    def _peak_slope(self) -> float:
        """peak·inverse is linearised about a peak of 1."""
        return 1 / (self.aim.ratio or min(max(self.last_ratio, LEAST_RATIO), 1.5))

    def program(self, ceiling: float = np.inf) -> ConeProgram:
        aim = self.aim
        cones = [self._mask_cones(*pair) for pair in zip(self.constraints, self.working, strict=True)]
        cones.append(self._norm_cone(np.eye(len(self.ports)), limit=np.isfinite(self.largest_norm) and aim.l1 is None))
        floors = {_RATIO: LEAST_RATIO} if aim.ratio is None else {}
        fixed = {} if aim.ratio is None else {_RATIO: aim.ratio, _INVERSE: 1 / aim.ratio}
        if aim.ratio is None and self._shaped:  # ratio·inverse ≥ 1
            tail = np.stack([self._unit(_RATIO) - self._unit(_INVERSE), np.zeros(self._size)])[None]
            cones.append(
                Cones((self._unit(_RATIO) + self._unit(_INVERSE))[None], np.zeros(1), tail, np.array([[0, 2.0]]))
            )
        elif aim.ratio is None:
            fixed[_INVERSE] = 1.0
        if self._shaped and self.constraints[-1].kind is Kind.PEAK:
            floors[_PEAK] = 1.0
        else:
            fixed[_PEAK] = 1.0
        if aim.level:
            floors[_GOAL] = LEAST_LEVEL / self.last_level
        elif aim.norm is not None:
            scale = np.linalg.norm(aim.norm @ self.last)
            tail = real_form(aim.norm[None, :, self.ports] / scale, self._size)
            cones.append(Cones(self._unit(_GOAL)[None], np.zeros(1), tail, np.zeros(tail.shape[:2])))
        else:
            fixed[_GOAL] = 0.0
        rows = np.array([self._unit(name) for name in floors]).reshape(-1, self._size)
        cones.append(Cones.linear(rows, -np.array(list(floors.values()))))
        equalities = np.vstack([real_form(self.anchor[None, None, self.ports], self._size)[0], *map(self._unit, fixed)])
        cost = self._unit(_RATIO if aim.ratio is None else _GOAL)
        l1_weights = np.zeros(0) if aim.l1 is None else aim.l1[self.ports]
        return ConeProgram(cost, tuple(cones), equalities, np.array([1.0, 0.0, *fixed.values()]), l1_weights, ceiling)

    def step(self, result: Result) -> Step:
        x = result.x
        weights = np.zeros(len(self.last), complex)
        weights[self.ports] = x[:_RATIO].view(complex)
        allowed = {
            Kind.UPPER: field_db(x[_RATIO]),
            Kind.LOWER: -field_db(x[_INVERSE] + self._peak_slope * (x[_PEAK] - 1)),
            Kind.PEAK: field_db(x[_PEAK]) if self._shaped else np.inf,
            Kind.FLOATING: field_db(x[_GOAL] * self.last_level) if self.aim.level else np.inf,
        }
        forces, pressures = [], []
        for constraint, rows, duals in zip(self.constraints, self.working, result.duals, strict=False):
            if len(duals) < len(rows):  # left out of the program
                duals = np.zeros((len(rows), 1 + 2 * rows.values.shape[1]))
            lower = constraint.kind is Kind.LOWER
            forces.append(duals * self._phases(rows) if lower else duals[:, 1::2] + 1j * duals[:, 2::2])
            pressures.append(duals[:, 0])
        objective = x[_GOAL] * self.last_level if self.aim.level else result.objective
        norm_pressure = float(result.duals[len(self.constraints)][:, 0].sum())
        anchor_force = complex(*result.equality_duals[:2])
        return Step(
            weights, objective, allowed, tuple(forces), tuple(pressures), anchor_force, norm_pressure, self.aim.level
        )

    def _mask_cones(self, constraint: Constraint, rows: Rows) -> Cones:
        kind = constraint.kind
        left_out = (kind is Kind.FLOATING and not self.aim.level) or (kind is Kind.PEAK and not self._shaped)
        values = rows.values[: 0 if left_out else None, :, self.ports]
        if kind is Kind.LOWER:
            along = np.sum(self._phases(rows).conj()[:, :, None] * values, axis=1, keepdims=True)
            head = real_form(along, self._size)[:, 0] - self._unit(_INVERSE) - self._peak_slope * self._unit(_PEAK)
            return Cones.linear(head, np.full(len(head), self._peak_slope))
        # Floating rows are divided by the level that they are expected to reach, as the others are by their bounds.
        tail = real_form(values / self.last_level if kind is Kind.FLOATING else values, self._size)
        head = self._unit({Kind.UPPER: _RATIO, Kind.PEAK: _PEAK, Kind.FLOATING: _GOAL}[kind])
        return Cones(np.tile(head, (len(tail), 1)), np.zeros(len(tail)), tail, np.zeros(tail.shape[:2]))

    def _norm_cone(self, matrix: RealArray, limit: bool) -> Cones:
        count = int(limit)
        tail = real_form(matrix[None][:count] / self.largest_norm + 0j, self._size)
        return Cones(np.zeros((count, self._size)), np.ones(count), tail, np.zeros(tail.shape[:2]))

    def _phases(self, rows: Rows) -> ComplexArray:
        """The last field on each row, as a unit vector."""
        field = rows.values @ self.last + 1e-30
        return field / np.linalg.norm(field, axis=1, keepdims=True)

    def _unit(self, variable: int) -> RealArray:
        row = np.zeros(self._size)
        row[variable] = 1
        return row
