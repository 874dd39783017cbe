"""SCS and Clarabel, through cvxpy."""

import warnings
from typing import Any

import numpy as np

from em_sparse._types import RealArray
from em_sparse.solvers.program import ConeProgram, Result, Status

# An inaccurate verdict of infeasible or unbounded proves nothing. An inaccurate optimum is judged by its residuals.
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "optimal_inaccurate": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}
_WORST_RESIDUAL = 1e-4


def solve_with_scs(program: ConeProgram, tolerance: float) -> Result:
    accuracy = min(tolerance, 1e-6)  # SCS's residuals are not relative to each cone's own bound
    limit = program.seconds if np.isfinite(program.seconds) else 0.0
    return _solve(program, solver="SCS", eps_abs=accuracy, eps_rel=accuracy, max_iters=200_000, time_limit_secs=limit)


def solve_with_clarabel(program: ConeProgram, tolerance: float) -> Result:
    accuracy = min(tolerance, 1e-6)
    return _solve(
        program,
        solver="CLARABEL",
        tol_gap_abs=accuracy / 100,
        tol_gap_rel=accuracy,
        static_regularization_constant=1e-7,  # with the default, a rank-deficient program often fails
        max_threads=1,
        time_limit=program.seconds,
    )


def _solve(program: ConeProgram, **options: Any) -> Result:
    import cvxpy as cp

    x = cp.Variable(len(program.cost))
    objective = program.cost @ x
    if pairs := len(program.l1_weights):
        objective += program.l1_weights @ cp.norm(cp.reshape(x[: 2 * pairs], (pairs, 2), order="C"), 2, axis=1)
    cones = []
    for block in program.cones:
        head = block.head @ x + block.head_offset
        if block.width:
            tail = block.tail.reshape(-1, x.size) @ x + block.tail_offset.ravel()
            cones.append(cp.SOC(head, cp.reshape(tail, block.tail_offset.shape, order="C"), axis=1))
        else:
            cones.append(head >= 0)
    equalities = [program.equalities @ x == program.targets] if len(program.targets) else []
    problem = cp.Problem(cp.Minimize(objective), cones + equalities + (program.custom(x) if program.custom else []))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(**options)
    except cp.SolverError:
        return Result(Status.STALLED)
    status, iterations = _STATUSES.get(problem.status, Status.STALLED), problem.solver_stats.num_iters or 0
    if status is not Status.OPTIMAL:
        return Result(status, iterations=iterations)
    duals = tuple(
        np.column_stack(cone.dual_value) if block.width else np.reshape(cone.dual_value, (-1, 1))
        for cone, block in zip(cones, program.cones, strict=True)
    )
    equality_duals = -np.ravel(equalities[0].dual_value) if equalities else np.zeros(0)
    result = Result(status, x.value, program.objective(x.value), duals, equality_duals, iterations)
    return result if _residual(program, result) <= _WORST_RESIDUAL else Result(Status.STALLED, iterations=iterations)


def _residual(program: ConeProgram, result: Result) -> float:
    """The worse of the relative violation and the relative duality gap, whatever the solver said of them."""
    violations: list[RealArray] = [np.abs(program.equalities @ result.x - program.targets)]
    bound = result.objective if program.custom else program.dual_objective(result)
    for block in program.cones:
        left, right = block.sides(result.x)
        violations.append(left - right)
    violation = np.concatenate(violations).max(initial=0.0) / max(1.0, np.abs(result.x).max())
    return float(max(violation, abs(result.objective - bound) / max(1.0, abs(result.objective))))
