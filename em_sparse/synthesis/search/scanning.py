"""A scan's beams between those that are listed: each is fitted on the finished layout, and checked like any other."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from em_sparse.analysis.solution import Solution
from em_sparse.problem.problem import Beam, Problem
from em_sparse.synthesis.constraints.user import UserConstraints
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.synthesize import Outcome, search

_REDESIGNS = 2
_SHARE = 0.7


def scanned(
    design: Callable[[Problem], Outcome],
    problem: Problem,
    run: Run,
    user: UserConstraints | None,
    redesigns: int = _REDESIGNS,
) -> Outcome:
    """A beam in between that the layout cannot give joins the listed ones, and the layout is designed again.

    The beams in between are checked after a time limit too, so the design gets only a share of the time.
    """
    deadline, problem = run.deadline, problem.listing()
    for remaining in range(redesigns, -1, -1):
        between = problem.beams_between()
        run.deadline = time.monotonic() + (deadline - time.monotonic()) * (_SHARE if between else 1)
        outcome, run.deadline = design(problem), deadline
        if not between:
            return outcome
        run.progress(f"Checking {len(between)} beams between the listed ones")
        try:
            checked = (
                None
                if outcome.ended == "interrupted"
                else on_same_layout(outcome.solution, problem.with_beams(between), run, user)
            )
        except KeyboardInterrupt:
            checked = None
        if checked is None:
            return _with_faults(
                replace(outcome, ended="interrupted"), ["The beams between the scan's listed ones are unchecked."]
            )
        outcome = replace(outcome, ended=checked.ended if outcome.ended == "finished" else outcome.ended)
        width = len(problem.band.frequencies) if problem.band else 1
        missed = sorted({(mask.beam - 1) // width for mask in checked.verdict.masks if mask.margin_db < 0})
        if (
            not missed
            or not remaining
            or not outcome.verdict.met
            or problem.goal.aim != "elements"
            or outcome.ended != "finished"
        ):
            break
        problem = problem.with_beams(
            [*problem.beams, *(beam for index in missed for beam in between[index * width :][:width])]
        )
    assert checked is not None
    faults = [f"Between the scan's beams: {_renamed(text, between)}" for text in checked.verdict.shortfalls]
    return replace(_with_faults(outcome, faults), scan=_figures(outcome, checked))


def _with_faults(outcome: Outcome, faults: list[str]) -> Outcome:
    verdict = replace(outcome.verdict, shortfalls=(*outcome.verdict.shortfalls, *faults))
    return replace(
        outcome, solution=replace(outcome.solution, faults=(*outcome.solution.faults, *faults)), verdict=verdict
    )


def on_same_layout(
    solution: Solution, problem: Problem, run: Run, user: UserConstraints | None, failed: tuple[str, ...] = ()
) -> Outcome:
    """New weights for the ports that the solution drives, less the failed ones."""
    array, problem = solution.array, problem.on_ports(solution.array.names).unmoving()
    idle = (*(array.names[port] for port in np.flatnonzero(~solution.waves.any(axis=0))), *failed)
    problem = problem.model_copy(
        update={"ports": problem.ports.model_copy(update={"exclude": tuple(dict.fromkeys(idle)), "keep": ()})}
    )
    if problem.goal.amplitudes is not None:
        feeds = replace(solution, problem=problem).wiring.feeds
        problem = problem.with_goal(
            amplitudes=tuple(np.abs(feeds.pooled(np.abs(solution.waves[0] * feeds.ratios))).tolist())
        )
    return search(array, problem, run.aside(), user, fixed=True)


def _renamed(text: str, between: list[Beam]) -> str:
    for number, beam in reversed(list(enumerate(between, 1))):
        text = text.replace(f"beam {number} ", f"the beam at θ = {beam.theta:g}°, φ = {beam.phi:g}° ")
    return text


def _figures(listed: Outcome, between: Outcome) -> dict[str, Any]:
    beams = [*listed.verdict.beams, *between.verdict.beams]
    gains = [beam.directivity_dbi if beam.realized_gain_dbi is None else beam.realized_gain_dbi for beam in beams]
    gains = [20 * np.log10(beam.level) for beam in beams] if None in gains else gains
    by_frequency = (
        [g for g, b in zip(gains, beams, strict=True) if b.frequency_hz == hertz]
        for hertz in {b.frequency_hz for b in beams}
    )
    return {
        "beams_between": len(between.verdict.beams),
        "margin_between_db": between.verdict.margin_db,
        "sidelobe_between_db": between.verdict.sidelobe_db,
        "scan_loss_db": max(float(np.ptp(np.array(own))) for own in by_frequency),
        "worst_active_reflection_db": max(
            (db for beam in beams for db in (beam.active_reflection_db or {}).values()), default=None
        ),
    }
