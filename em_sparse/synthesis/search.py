"""From an array and a problem to a checked solution."""

from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from em_sparse.analysis.margins import BeamLevels, measure_levels
from em_sparse.analysis.solution import Solution, one_watt
from em_sparse.analysis.verdict import TOLERANCE_DB, Verdict, judge
from em_sparse.antenna.array import Array
from em_sparse.errors import SolverError
from em_sparse.problem.pattern import beam_patterns
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.exchange import EXACT, FINE, BeamFitter, Fit
from em_sparse.synthesis.excitations import aim_for
from em_sparse.synthesis.fewest import fewest_ports
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.run import OutOfTime, Run
from em_sparse.synthesis.selection import Record, Selection
from em_sparse.synthesis.starts import best_margin
from em_sparse.units import field_db, field_ratio

_TOUCHING = field_ratio(TOLERANCE_DB / 2)
_CORRECTIONS = 6
_FALLBACKS = 6


@dataclass(frozen=True, eq=False)
class Outcome:
    """`ended` is "finished", "time limit" or "interrupted"."""

    solution: Solution
    verdict: Verdict
    ended: str


def search(array: Array, problem: Problem, run: Run) -> Outcome:
    """Ctrl-C and the time limit end the search with its best design. Before there is one, Ctrl-C passes through."""
    # The matrices are too small to gain from threads, and one thread makes a seed give the same design anywhere.
    with threadpool_limits(1):
        run.progress("Sampling the masks")
        norm_limit_db = problem.limits.excitation_norm_db
        fitters = tuple(BeamFitter(pattern, norm_limit_db, run) for pattern in beam_patterns(array, problem))
        record, ended = Record(run), "finished"
        try:
            _explore(fitters, problem, record)
        except OutOfTime:
            ended = "time limit"
        except KeyboardInterrupt:
            if not record.history:
                raise
            ended = "interrupted"
        run.deadline = np.inf
        try:
            return Outcome(*_conclude(record, problem, polish=ended != "interrupted"), ended)
        except KeyboardInterrupt:
            if ended == "interrupted":  # the second one
                raise
            return Outcome(*_conclude(record, problem, polish=False), "interrupted")


def _explore(fitters: tuple[BeamFitter, ...], problem: Problem, record: Record) -> None:
    record.run.progress("Fitting all ports")
    ports = np.arange(len(fitters[0].pattern.array))
    fits = [best_margin(fitter, ports) for fitter in fitters]
    if None in fits:
        raise SolverError("no excitation gives the beam a level. Check its direction and the polarisation.")
    full = Selection(fitters, ports, tuple(fit for fit in fits if fit is not None))
    full = full.refitted(ports, FINE) or full
    if abs(field_db(full.ratio)) < 0.1:
        full = full.refitted(ports, EXACT) or full
        record.passing = _TOUCHING if full.ratio > 1 / _TOUCHING else 1.0
    record.offer(full)
    if problem.goal.aim == "elements" and full.ratio <= record.passing:
        fewest_ports(full, record)


def _conclude(record: Record, problem: Problem, polish: bool) -> tuple[Solution, Verdict]:
    """The best selection that passes the check; or, if none does, the one that comes closest."""
    results = []
    for selection in reversed(record.history[-_FALLBACKS:]):
        record.run.progress("Checking the design")
        results.append(_finish(selection, problem, polish))
        if results[-1][1].met or selection.ratio > record.passing:
            break
    return max(results, key=lambda result: (result[1].met, result[1].margin_db or 0.0))


def _finish(selection: Selection, problem: Problem, polish: bool) -> tuple[Solution, Verdict]:
    beams = [
        _polished(fitter, fit, selection, problem.goal.aim)
        if polish
        else (fit, measure_levels(fitter.pattern, one_watt(fit.weights)))
        for fitter, fit in zip(selection.fitters, selection.fits, strict=True)
    ]
    waves = np.array([one_watt(fit.weights) for fit, _ in beams])
    solution = Solution(selection.fitters[0].pattern.array, problem, waves)
    return solution, judge(solution, tuple(levels for _, levels in beams))


def _polished(fitter: BeamFitter, fit: Fit, selection: Selection, goal: str) -> tuple[Fit, BeamLevels]:
    """The goal's optimum on the chosen ports. A peak that the check finds and the fit had missed is fed back."""
    ports = selection.ports
    for _ in range(_CORRECTIONS):
        if goal == "elements" or fit.ratio > 0.9:
            fit = fitter.fit(ports, fit, Aim(), EXACT) or fit
        fit = _optimum(fitter, fit, selection, goal)
        levels = measure_levels(fitter.pattern, one_watt(fit.weights))
        believed_db = [field_db(fit.level if each.bound.floating else fit.ratio) for each in levels.excesses]
        missed = [
            each.directions[each.excess_db > db + 0.001] for each, db in zip(levels.excesses, believed_db, strict=True)
        ]
        if not any(map(len, missed)):
            break
        worst_db = max((each.worst_db for each in levels.excesses if not each.bound.floating), default=-np.inf)
        fit = replace(fitter.watching(fit, missed), ratio=field_ratio(worst_db))
    return fit, levels


def _optimum(fitter: BeamFitter, fit: Fit, selection: Selection, goal: str) -> Fit:
    aim = aim_for(goal, fitter, selection.ports, fit.ratio)
    if aim.ratio is None:
        return fit
    # Where the masks leave next to no room, a peak found on the way can make the program infeasible.
    for slack in (1, 1.0002, 1.002, 1.02):
        if (best := fitter.fit(selection.ports, fit, replace(aim, ratio=aim.ratio * slack), EXACT)) is not None:
            return best
    raise SolverError(f"the solver {fitter.run.solver} did not reach the goal's optimum. Try another.")
