"""Equilibration: the same program in units in which every row, column, offset and cost is of order one."""

from dataclasses import dataclass, replace

import numpy as np

from em_sparse._types import RealArray
from em_sparse.solvers.program import ConeProgram, Cones, Result, Status

_PASSES = 4


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """`program` is the scaled one. Its equalities are orthonormal; `consistent` says whether they have a solution."""

    program: ConeProgram
    consistent: bool
    columns: RealArray
    rows: list[RealArray]
    equality_map: RealArray
    cost_unit: float
    offset_unit: float

    def restore(self, result: Result) -> Result:
        """The answer to the original program."""
        if result.status is not Status.OPTIMAL:
            return result
        return replace(
            result,
            x=result.x * self.columns * self.offset_unit,
            objective=result.objective * self.cost_unit * self.offset_unit,
            duals=tuple(z * rows[:, None] * self.cost_unit for z, rows in zip(result.duals, self.rows, strict=True)),
            equality_duals=self.equality_map.T @ result.equality_duals * self.cost_unit,
        )


def equilibrate(program: ConeProgram) -> ScaledProgram:
    rows, equality_rows, columns = _balance(program)
    equalities = program.equalities * equality_rows[:, None] * columns
    left, sizes, right = np.linalg.svd(equalities, full_matrices=False)
    rank = int(np.sum(sizes > 1e-11 * sizes.max(initial=0)))
    left, wanted = left[:, :rank], program.targets * equality_rows
    consistent = np.linalg.norm(wanted - left @ (left.T @ wanted)) <= 1e-8 * np.linalg.norm(wanted)
    equality_map = left.T * equality_rows / sizes[:rank, None]
    targets = equality_map @ program.targets

    offsets = [
        np.hypot(block.head_offset, np.linalg.norm(block.tail_offset, axis=1)) * scale
        for block, scale in zip(program.cones, rows, strict=True)
    ]
    offset_unit = max(_typical(np.concatenate([*offsets, targets])), float(np.linalg.norm(targets)))
    cost, l1_weights = program.cost * columns, program.l1_weights * columns[: 2 * len(program.l1_weights) : 2]
    cost_unit = _typical(np.concatenate([cost, l1_weights]))
    cones = tuple(
        Cones(
            block.head * (factors := scale[:, None] * columns),
            block.head_offset * scale / offset_unit,
            block.tail * factors[:, None],
            block.tail_offset * scale[:, None] / offset_unit,
        )
        for block, scale in zip(program.cones, rows, strict=True)
    )
    ceiling = program.ceiling / (cost_unit * offset_unit)
    guess = None if program.guess is None else program.guess / (columns * offset_unit)
    own = program.custom
    custom = None if own is None else lambda x: own(np.diag(columns * offset_unit) @ x)
    scaled = ConeProgram(
        cost / cost_unit, cones, right[:rank], targets / offset_unit, l1_weights / cost_unit, ceiling, guess, custom
    )
    scaled = replace(scaled, watch=program.watch, seconds=program.seconds)
    return ScaledProgram(scaled, bool(consistent), columns, rows, equality_map, cost_unit, offset_unit)


def _balance(program: ConeProgram) -> tuple[list[RealArray], RealArray, RealArray]:
    """Factors for each cone, equality and variable, by Sinkhorn's iteration on the squared entries.

    A cone's rows share one factor, and so do the two variables of an L1 pair: otherwise their shape would change.
    """
    squares = [block.head**2 + np.einsum("idn,idn->in", block.tail, block.tail) for block in program.cones]
    table = np.concatenate([*squares, program.equalities**2])
    paired = 2 * len(program.l1_weights)
    columns: RealArray = np.ones(len(program.cost))
    rows = _inverse(table @ columns)
    for _ in range(_PASSES):
        loads = rows @ table * (len(columns) / max(len(rows), 1))
        loads[:paired] = loads[:paired].reshape(-1, 2).mean(axis=1).repeat(2)
        columns = _inverse(loads)
        rows = _inverse(table @ columns)
    *cone_rows, equality_rows = np.split(np.sqrt(rows), np.cumsum([len(block) for block in program.cones], dtype=int))
    return cone_rows, equality_rows, np.sqrt(columns)


def _inverse(values: RealArray) -> RealArray:
    return 1 / np.where(values > 0, values, 1.0)


def _typical(values: RealArray) -> float:
    """The median size, which one loose bound or prohibitive weight does not move. Zeros and dust do not count."""
    sizes = np.sort(np.abs(values))
    sizes = sizes[sizes > 1e-6 * sizes.max(initial=0.0)]
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 1.0
