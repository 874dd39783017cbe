"""The choice of solver, and the hand-over when one stalls."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from em_sparse.solvers.cvxpy_backend import solve_with_clarabel, solve_with_scs
from em_sparse.solvers.dense import solve_dense
from em_sparse.solvers.program import ConeProgram, Cones, Result, Status
from em_sparse.solvers.scaling import equilibrate

SolverName = Literal["dense", "clarabel", "scs"]

BACK_ENDS: dict[str, Callable[[ConeProgram, float], Result]] = {
    "dense": solve_dense,
    "clarabel": solve_with_clarabel,
    "scs": solve_with_scs,
}
SUCCESSORS = ("clarabel", "scs")


def solve(
    program: ConeProgram, solver: str = "dense", tolerance: float = 1e-7, successors: tuple[str, ...] = SUCCESSORS
) -> Result:
    """Solve with the named back end. If the dense solver stalls, its successors take over in turn."""
    scaled, solver = equilibrate(program), "clarabel" if program.custom and solver == "dense" else solver
    if not scaled.consistent:
        return Result(Status.INFEASIBLE)
    # No back end is given an empty block, or no cone at all.
    always_true = Cones.linear(np.zeros((1, len(program.cost))), np.ones(1))
    posed = replace(
        scaled.program, cones=tuple(block for block in scaled.program.cones if len(block)) or (always_true,)
    )
    for name in (solver, *(successors if solver == "dense" else ())):
        result = BACK_ENDS[name](posed, tolerance)
        if result.status is not Status.STALLED:
            break
        program.watch()
    if result.status is Status.OPTIMAL:
        found = iter(result.duals)
        duals = tuple(next(found) if len(block) else np.zeros((0, 1 + block.width)) for block in program.cones)
        result = replace(result, duals=duals)
    return scaled.restore(result)
