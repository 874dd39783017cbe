"""A primal-dual interior-point method for cone programs with dense matrices.

It follows the central path of the homogeneous self-dual embedding, with Nesterov-Todd scaling and Mehrotra's predictor
and corrector. In the embedding an infeasible or unbounded program converges too, to a certificate of that fact.
"""

from dataclasses import dataclass, replace

import numpy as np

from em_sparse._types import RealArray
from em_sparse.solvers.cones import NesterovTodd
from em_sparse.solvers.linear_algebra import NewtonSystem, StandardForm
from em_sparse.solvers.program import ConeProgram, Result, Status

_MAX_ITERATIONS = 100
_WARM_ROOM = 0.1  # of each slack
_WARM_GAP = 1.0
_STEP_SHARE = 0.99  # of the way to the cones' boundary
_CORRECTORS = 5
_COSTLY_VARIABLES = 300
_CERTIFICATE_TOLERANCE = 1e-8
_ROUNDING_ALLOWANCE = 100  # times the tolerance, where rounding errors stop the method just short of it
_REFINE_BELOW = 1e-3  # the error from which the normal matrix is ill-conditioned enough to need refinement


@dataclass(frozen=True)
class _Point:
    """A point of the embedding, or a step in it. x/tau is the primal solution; y/tau and z/tau are the dual."""

    x: RealArray
    y: RealArray
    s: RealArray
    z: RealArray
    tau: float
    kappa: float

    def advanced(self, step: "_Point", length: float) -> "_Point":
        return _Point(
            self.x + length * step.x,
            self.y + length * step.y,
            self.s + length * step.s,
            self.z + length * step.z,
            self.tau + length * step.tau,
            self.kappa + length * step.kappa,
        )


class _Residuals:
    """How far a point is from solving the embedding, and what it proves already."""

    def __init__(self, form: StandardForm, point: _Point) -> None:
        force = form.transposed(point.z) + point.y @ form.equalities
        reached, slack = form.equalities @ point.x, form.apply(point.x) - point.s
        self.dual = force - point.tau * form.cost
        self.equality = reached - point.tau * form.targets
        self.primal = slack + point.tau * form.offset
        self.cost = float(form.cost @ point.x)
        bound = float(form.targets @ point.y - form.offset @ point.z)
        self.gap = point.kappa + self.cost - bound

        size = max(point.tau, _largest(point.x))
        self.error = max(
            _largest(self.primal / (size + point.tau * np.abs(form.offset))),
            _largest(self.equality) / size,
            _largest(self.dual / (max(point.tau, _largest(point.z)) + point.tau * np.abs(form.cost))),
            max(float(point.s @ point.z) / point.tau, abs(self.cost - bound))
            / max(min(abs(self.cost), abs(bound)), 1e-2 * point.tau),
        )
        # The dual objective, less what its residual could be worth at a solution twice this size.
        self.floor = (bound - 2 * float(np.abs(self.dual) @ np.abs(point.x)) / point.tau) / point.tau
        self.infeasibility = _largest(force) / bound if bound > 0 else np.inf
        self.unboundedness = max(_largest(slack), _largest(reached)) / -self.cost if self.cost < 0 else np.inf


def solve_dense(program: ConeProgram, tolerance: float) -> Result:
    """Solve an equilibrated program that has at least one cone, to a relative gap and residuals of `tolerance`."""
    form = StandardForm(program)
    best, least_error, iteration = None, _ROUNDING_ALLOWANCE * tolerance, 0
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            point = _start(form) if program.guess is None else _warm_start(form, program.guess)
            while iteration < _MAX_ITERATIONS:
                program.watch()
                residuals = _Residuals(form, point)
                if residuals.error < least_error:
                    best, least_error = point, residuals.error
                if residuals.error <= tolerance or (best is not None and residuals.error > 10 * least_error):
                    break
                if residuals.error < 0.3 and residuals.floor > program.ceiling:
                    return Result(Status.INFEASIBLE, iterations=iteration)
                if point.tau < point.kappa and residuals.infeasibility <= _CERTIFICATE_TOLERANCE:
                    return Result(Status.INFEASIBLE, iterations=iteration)
                if point.tau < point.kappa and residuals.unboundedness <= _CERTIFICATE_TOLERANCE:
                    return Result(Status.UNBOUNDED, iterations=iteration)
                point = _iterate(form, point, residuals)
                iteration += 1
    except (np.linalg.LinAlgError, ArithmeticError):
        pass  # Rounding has put a point on a cone's boundary; the best one so far may still do.
    if best is None and program.guess is not None:
        return solve_dense(replace(program, guess=None), tolerance)
    if best is None:
        return Result(Status.STALLED, iterations=iteration)
    x = best.x[: form.variables] / best.tau
    return Result(
        Status.OPTIMAL, x, program.objective(x), form.by_block(best.z / best.tau), best.y / best.tau, iteration
    )


def _start(form: StandardForm) -> _Point:
    """The least-norm slacks and duals that satisfy the linear equations, moved into the cones."""
    cones = form.cones
    system = NewtonSystem(form, NesterovTodd(cones, cones.identity, cones.identity))
    x, _, minus_s, _ = system.solve(np.zeros_like(form.cost), form.targets, -form.offset)
    _, y, z, _ = system.solve(form.cost, np.zeros_like(form.targets), np.zeros_like(form.offset))
    return _Point(x, y, cones.moved_inside(-minus_s), cones.moved_inside(z), 1.0, 1.0)


def _warm_start(form: StandardForm, guess: RealArray) -> _Point:
    """The guess, its slacks moved a little way into the cones, and the duals that put it on a central path."""
    cones = form.cones
    x = np.concatenate([guess, np.linalg.norm(guess[: 2 * form.pairs].reshape(-1, 2), axis=1)])
    s = form.apply(x) + form.offset
    tails = cones.tail_norm(s)
    sizes = np.maximum(tails, np.abs(s[: cones.count]))
    s[: cones.count] = np.maximum(s[: cones.count], tails) + _WARM_ROOM * (sizes + 0.1 * np.median(sizes)) + 1e-9
    mu = _WARM_GAP * max(abs(float(form.cost @ x)), 1e-6) / cones.count
    z = mu * cones.signs * s / cones.radius(s)[cones.owner] ** 2
    return _Point(x, np.zeros(len(form.targets)), s, z, 1.0, float(mu))


def _iterate(form: StandardForm, point: _Point, residuals: _Residuals) -> _Point:
    cones, tau, kappa = form.cones, point.tau, point.kappa
    scaling = NesterovTodd(cones, point.s, point.z)
    system = NewtonSystem(form, scaling)
    refinements = int(residuals.error < _REFINE_BELOW or tau < _REFINE_BELOW * kappa)

    # How the solution follows tau. Taking x/tau out of it first avoids a cancellation near the optimum.
    x_rate, y_rate, z_rate, moved_rate = system.solve(
        form.cost, -residuals.equality / tau, -(point.s + residuals.primal) / tau, refinements
    )
    x_rate, s_rate = x_rate + point.x / tau, moved_rate + (point.s + residuals.primal) / tau
    gap_rate = form.cost @ x_rate - form.targets @ y_rate + form.offset @ z_rate - kappa / tau

    def newton(share: float, centring: RealArray, tau_centring: float) -> tuple[_Point, RealArray, RealArray, float]:
        """The step that removes `share` of the residuals; its scaled ds and dz; and 1/(its greatest length)."""
        dx, dy, dz, moved = system.solve(
            -share * residuals.dual, -share * residuals.equality, centring - share * residuals.primal, refinements
        )
        gap = form.cost @ dx - form.targets @ dy + form.offset @ dz
        dtau = float(-(share * residuals.gap + tau_centring / tau + gap) / gap_rate)
        ds = moved + share * residuals.primal + dtau * s_rate
        step = _Point(
            dx + dtau * x_rate, dy + dtau * y_rate, ds, dz + dtau * z_rate, dtau, (tau_centring - kappa * dtau) / tau
        )
        s_scaled, z_scaled = scaling.undo(step.s), scaling.apply(step.z)
        crowding = max(scaling.crowding(s_scaled), scaling.crowding(z_scaled), -step.tau / tau, -step.kappa / kappa)
        return step, s_scaled, z_scaled, crowding

    predictor, s_scaled, z_scaled, crowding = newton(1.0, -point.s, -tau * kappa)
    sigma = (1 - 1 / max(crowding, 1.0)) ** 3
    target = sigma * (float(point.s @ point.z) + tau * kappa) / (cones.count + 1)
    # Where a factorisation costs many solves, the corrector is itself corrected for as long as that lengthens the step.
    step, least = predictor, np.inf
    for _ in range(_CORRECTORS if form.variables >= _COSTLY_VARIABLES else 1):
        centring = scaling.apply(scaling.divide(target * cones.identity - cones.product(s_scaled, z_scaled))) - point.s
        tried, s_scaled, z_scaled, crowding = newton(1 - sigma, centring, target - tau * kappa - step.tau * step.kappa)
        if crowding >= least:
            break
        step, least = tried, crowding
        if least < 1.1:
            break
    return point.advanced(step, _STEP_SHARE / max(least, _STEP_SHARE))


def _largest(values: RealArray) -> float:
    return float(np.abs(values).max(initial=0.0))
