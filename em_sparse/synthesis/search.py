"""From an array and a problem to a checked solution."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from em_sparse.analysis.margins import BeamLevels, measure_levels
from em_sparse.analysis.solution import Solution, one_watt
from em_sparse.analysis.verdict import Verdict, judge
from em_sparse.antenna.array import Array
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.problem.faults import sound_patterns
from em_sparse.problem.goal import Goal
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import CLOSE, EXACT, BeamFitter, Fit
from em_sparse.synthesis.excitations import GUARD, optimum, second_optimum
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.optimality import optimality
from em_sparse.synthesis.run import OutOfTime, Run
from em_sparse.synthesis.selection import Record, Selection, Spacing
from em_sparse.synthesis.strategy import TOUCHING, explore, objective
from em_sparse.synthesis.symmetry import real_basis
from em_sparse.units import field_db, field_ratio

_CORRECTIONS = 6
_FALLBACKS = 6
_NOTICEABLE_DB = 0.01


@dataclass(frozen=True, eq=False)
class Outcome:
    """`ended` is "finished", "time limit" or "interrupted"."""

    solution: Solution
    verdict: Verdict
    ended: str
    optimality: dict[str, Any] = field(default_factory=dict)


def search(array: Array, problem: Problem, run: Run) -> Outcome:
    """Ctrl-C and the time limit end the search with its best design. Before there is one, Ctrl-C passes through."""
    # The matrices are too small to gain from threads, and one thread makes a seed give the same design anywhere.
    with threadpool_limits(1):
        run.progress("Sampling the masks")
        patterns = sound_patterns(array, problem)
        fitters = tuple(BeamFitter(pattern, problem.limits, run) for pattern in patterns)
        distance = problem.limits.min_spacing * patterns[0].metres_per_unit
        spacing = Spacing(array.positions, distance, shared_places=not isinstance(array, ModelledArray))
        record, ended = Record(run, objective(problem.goal), spacing), "finished"
        if problem.goal.aim != "elements":  # an optimum lies on its masks, and the last fit draws it inside
            record.passing = TOUCHING
        try:
            explore(fitters, problem.goal, record)
        except OutOfTime:
            ended = "time limit"
        except KeyboardInterrupt:
            if not record.history:
                raise
            ended = "interrupted"
        run.deadline = np.inf
        try:
            return _conclude(record, problem, fitters, ended)
        except KeyboardInterrupt:
            if ended == "interrupted":  # the second one
                raise
            return _conclude(record, problem, fitters, "interrupted")


def _conclude(record: Record, problem: Problem, fitters: tuple[BeamFitter, ...], ended: str) -> Outcome:
    """The best selection that passes the check; or, if none does, the one that comes closest."""
    goal, candidates, results = problem.goal, fitters[0].pattern.array, []
    # After the time limit, only the search for fewness has a last fit that is short beside it.
    polish = goal.amplitudes is None and (ended == "finished" or (ended == "time limit" and goal.aim == "elements"))
    for selection in reversed(record.history[-_FALLBACKS:]):
        record.run.progress("Checking the design")
        beams = [
            _polished(fitter, fit, selection, goal)
            if polish
            else (fit, measure_levels(fitter.pattern, one_watt(fit.weights)))
            for fitter, fit in zip(selection.fitters, selection.fits, strict=True)
        ]
        array = selection.fitters[0].pattern.array
        waves = np.array([one_watt(fit.weights) for fit, _ in beams])
        solution = Solution(array, problem, waves, None if array is candidates else candidates)
        verdict = judge(solution, tuple(levels for _, levels in beams))
        if faults := _custom_faults(record.run, [fit for fit, _ in beams]):
            verdict = replace(verdict, shortfalls=(*verdict.shortfalls, *faults))
        results.append((solution, verdict, replace(selection, fits=tuple(fit for fit, _ in beams))))
        if verdict.met or selection.ratio > record.passing:
            break
    solution, verdict, selection = max(results, key=lambda result: (result[1].met, result[1].margin_db or 0.0))
    if ended != "finished":
        return Outcome(
            solution, verdict, ended, {"status": "stopped", "text": "The search was stopped before its end."}
        )
    return Outcome(solution, verdict, ended, optimality(selection, verdict, problem, fitters))


def _polished(fitter: BeamFitter, fit: Fit, selection: Selection, goal: Goal) -> tuple[Fit, BeamLevels]:
    """The goal's optimum on the chosen ports. A peak that the check finds and the fit had missed is fed back."""
    ports, widest = selection.ports, goal.aim in ("elements", "aperture")
    precision = EXACT if any(each.kind is not Kind.FLOATING for each in fitter.constraints) else CLOSE
    for _ in range(_CORRECTIONS):
        # The goal's fit holds the masks at this ratio, if it is over 1, so it must be the least.
        if widest or fit.ratio > GUARD:
            fit = fitter.fit(ports, fit, Aim(basis=real_basis(fitter, ports)), EXACT) or fit
        fit = optimum(goal.aim, fitter, ports, fit, precision)
        if goal.then_maximize:
            fit = second_optimum(goal.aim, goal.then_maximize, fitter, ports, fit, precision)
        levels = measure_levels(fitter.pattern, one_watt(fit.weights))
        # A miss matters if it breaks a mask that seemed to hold, or moves a figure noticeably.
        fixed_db = min(field_db(fit.ratio) + _NOTICEABLE_DB, max(field_db(fit.ratio) + 0.0005, 0))
        missed, worst_db = [], -np.inf
        for each, constraint in zip(levels.excesses, fitter.constraints, strict=False):
            floating = constraint.kind is Kind.FLOATING
            excess_db = each.excess_db + field_db(levels.level / levels.anchor)
            missed.append(each.directions[excess_db > (field_db(fit.level) + _NOTICEABLE_DB if floating else fixed_db)])
            worst_db = worst_db if floating else max(worst_db, excess_db[0])
        if not any(map(len, missed)):
            break
        fit = replace(fitter.watching(fit, missed), ratio=max(field_ratio(worst_db), fit.ratio))
    return fit, levels


def _custom_faults(run: Run, fits: list[Fit]) -> list[str]:
    """The user's own constraints, evaluated on the final weights."""
    if run.custom is None:
        return []
    import cvxpy as cp

    faults = []
    for beam, fit in enumerate(fits, 1):
        weights = cp.Variable(len(fit.weights), complex=True)
        weights.value = fit.weights
        for number, constraint in enumerate(run.custom(weights), 1):
            if (violation := float(np.max(constraint.violation()))) > 1e-5 * max(1.0, np.abs(fit.weights).max()):
                faults.append(f"Your constraint {number} is broken by {violation:.3g} in beam {beam}.")
    return faults
