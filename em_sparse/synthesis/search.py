"""From an array and a problem to a checked solution."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from em_sparse.analysis.margins import BeamLevels, measure_levels
from em_sparse.analysis.solution import Solution, one_watt
from em_sparse.analysis.verdict import Verdict, check, judge
from em_sparse.antenna.array import Array
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.errors import InputError
from em_sparse.problem.faults import sound_patterns
from em_sparse.problem.goal import Goal
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.beams import Setup
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import CLOSE, EXACT, BeamFitter, Fit
from em_sparse.synthesis.excitations import GUARD, optimum, second_optimum
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.optimality import optimality
from em_sparse.synthesis.realising import Realiser, needs_realising
from em_sparse.synthesis.run import OutOfTime, Run
from em_sparse.synthesis.selection import Record, Selection, Spacing
from em_sparse.synthesis.strategy import TOUCHING, explore, objective
from em_sparse.synthesis.symmetry import real_basis
from em_sparse.synthesis.units import Units
from em_sparse.units import field_db, field_ratio

_CORRECTIONS = 6
_FALLBACKS = 6
_NOTICEABLE_DB = 0.005


@dataclass(frozen=True, eq=False)
class Outcome:
    """`ended` is "finished", "time limit" or "interrupted"."""

    solution: Solution
    verdict: Verdict
    ended: str
    optimality: dict[str, Any] = field(default_factory=dict)
    scan: dict[str, Any] | None = None


def search(array: Array, problem: Problem, run: Run) -> Outcome:
    """Ctrl-C and the time limit end the search with its best design. Before there is one, Ctrl-C passes through."""
    # The matrices are too small to gain from threads, and one thread makes a seed give the same design anywhere.
    with threadpool_limits(1):
        run.progress("Sampling the masks")
        problem = problem.listing()
        setup = Setup.of(sound_patterns(array, problem), problem, run)
        record, ended = _record(setup, run), "finished"
        realiser = Realiser(setup, record) if needs_realising(problem) else None
        try:
            explore(setup.fitters, problem.goal, record, problem.moves)
            if realiser is not None:
                realiser.realise()
        except OutOfTime:
            ended = "time limit"
        except KeyboardInterrupt:
            if not record.history:
                raise
            ended = "interrupted"
        deadline, run.deadline = run.deadline, np.inf
        found = record.history[-_FALLBACKS:] if realiser is None else [realiser.at_least_rounded()]
        found, run.units = [replace(each, ports=run.units.feeds(each.ports)) for each in found], Units()
        try:
            return _conclude(found, record.passing, setup, ended)
        except KeyboardInterrupt:
            if ended == "interrupted":  # the second one
                raise
            return _conclude(found, record.passing, setup, "interrupted")
        finally:
            run.deadline, run.timed = deadline, False


def _record(setup: Setup, run: Run) -> Record:
    problem, wiring, pattern = setup.problem, setup.wiring, setup.fitters[0].pattern
    positions, shared_places = (
        pattern.array.positions,
        not isinstance(setup.candidates, ModelledArray) or bool(problem.ports),
    )
    if problem.goal.aim == "elements":
        grouped = len(wiring.kept) < len(wiring.elements)
        run.units = Units(wiring.elements if grouped else None, tuple(np.flatnonzero(wiring.kept).tolist()))
        positions = None if positions is None else positions[np.unique(wiring.elements, return_index=True)[1]]
    spacing = Spacing(positions, problem.limits.min_spacing * pattern.metres_per_unit, shared_places)
    if not spacing.allows(np.array(run.units.kept, int)):
        raise InputError("two elements that are to be kept stand closer than min_spacing.", key=("ports", "keep"))
    # The optimum of any other goal lies on its masks, and the last fit draws it inside.
    return Record(run, objective(problem.goal), spacing, 1.0 if problem.goal.aim == "elements" else TOUCHING)


def _conclude(found: list[Selection], passing: float, setup: Setup, ended: str) -> Outcome:
    """The last selection that passes the check; or, if none does, the one that comes closest."""
    problem, goal, results = setup.problem, setup.problem.goal, []
    # After the time limit, only the search for fewness has a last fit that is short beside it.
    polish = ended == "finished" or (ended == "time limit" and goal.aim == "elements")
    for selection in reversed(found):
        selection.run.progress("Checking the design")
        levels: list[BeamLevels] = []
        if polish and goal.amplitudes is None and not needs_realising(problem) and selection.workable:
            beams = [
                _polished(fitter, fit, selection, goal)
                for fitter, fit in zip(selection.fitters, selection.fits, strict=True)
            ]
            selection, levels = replace(selection, fits=tuple(fit for fit, _ in beams)), [own for _, own in beams]
        solution = replace(setup.solution(selection), faults=_custom_faults(selection))
        # The last fit's own check serves, if it was made on these very ports and beams.
        direct = len(levels) == len(problem.beams) and selection.fitters[0].pattern.array is solution.array
        results.append((solution, judge(solution, tuple(levels)) if direct else check(solution), selection))
        if results[-1][1].met or selection.ratio > passing:
            break
    solution, verdict, selection = max(results, key=lambda result: (result[1].met, result[1].margin_db or 0.0))
    stopped = {"status": "stopped", "text": "The search was stopped before its end."}
    return Outcome(
        solution,
        verdict,
        ended,
        optimality(selection, verdict, problem, setup.fitters) if ended == "finished" else stopped,
    )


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
        levels, *others = (measure_levels(pattern, one_watt(fit.weights)) for pattern in fitter.patterns)
        excesses = [each for own in (levels, *others) for each in own.excesses]
        # A miss matters if it breaks a mask that seemed to hold, or moves a figure noticeably.
        fixed_db = min(field_db(fit.ratio) + _NOTICEABLE_DB, max(field_db(fit.ratio) + 0.0005, 0))
        missed, worst_db = [], -np.inf
        for each, constraint in zip(excesses, fitter.constraints, strict=False):
            floating = constraint.kind is Kind.FLOATING
            excess_db = each.excess_db + field_db(levels.level / levels.anchor)
            missed.append(each.directions[excess_db > (field_db(fit.level) + _NOTICEABLE_DB if floating else fixed_db)])
            worst_db = worst_db if floating else max(worst_db, excess_db[0])
        if not any(map(len, missed)):
            break
        fit = replace(fitter.watching(fit, missed), ratio=max(field_ratio(worst_db), fit.ratio))
    return fit, levels


def _custom_faults(selection: Selection) -> tuple[str, ...]:
    """The user's own constraints, evaluated on the final weights."""
    run, fits = selection.run, selection.fits
    if run.custom is None:
        return ()
    import cvxpy as cp

    faults = []
    for beam, fit in enumerate(fits, 1):
        weights = cp.Variable(len(fit.weights), complex=True)
        weights.value = fit.weights
        for number, constraint in enumerate(run.custom(weights), 1):
            if (violation := float(np.max(constraint.violation()))) > 1e-5 * max(1.0, np.abs(fit.weights).max()):
                faults.append(f"Your constraint {number} is broken by {violation:.3g} in beam {beam}.")
    return tuple(faults)
