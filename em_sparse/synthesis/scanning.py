"""A scan's beams between those that are listed: each is fitted on the finished layout, and checked like any other."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from em_sparse.antenna.array import Array
from em_sparse.problem.goal import Goal
from em_sparse.problem.problem import Beam, Problem
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.search import Outcome, search

_REDESIGNS = 2


def scanned(design: Callable[[Problem], Outcome], problem: Problem, run: Run, redesigns: int = _REDESIGNS) -> Outcome:
    """A beam in between that the layout cannot give joins the listed ones, and the layout is designed again."""
    for remaining in range(redesigns, -1, -1):
        outcome = design(problem)
        between = problem.beams_between()
        if not between or outcome.ended != "finished":
            return outcome
        run.progress(f"Checking {len(between)} beams between the listed ones")
        checked = on_same_layout(outcome.solution.array, outcome.solution.waves, problem.with_beams(between), run)
        if checked.ended == "interrupted":
            return replace(outcome, ended="interrupted")
        width = len(problem.band.frequencies) if problem.band else 1
        missed = sorted({(mask.beam - 1) // width for mask in checked.verdict.masks if mask.margin_db < 0})
        if not missed or not remaining or not outcome.verdict.met or problem.goal.aim != "elements":
            break
        problem = problem.with_beams(
            [*problem.beams, *(beam for index in missed for beam in between[index * width :][:width])]
        )
    faults = tuple(f"Between the scan's beams: {_renamed(text, between)}" for text in checked.verdict.shortfalls)
    verdict = replace(outcome.verdict, shortfalls=(*outcome.verdict.shortfalls, *faults))
    return replace(
        outcome,
        solution=replace(outcome.solution, faults=(*outcome.solution.faults, *faults)),
        verdict=verdict,
        scan=_figures(outcome, checked),
    )


def on_same_layout(array: Array, waves: Any, problem: Problem, run: Run, failed: tuple[str, ...] = ()) -> Outcome:
    """New weights for the ports that these (beam, port) waves drive, less the failed ones. Fewness becomes margin."""
    driven = waves.any(axis=0)
    idle = (*(name for name, on in zip(array.names, driven, strict=True) if not on), *failed)
    goal = problem.goal.model_copy(
        update={"move": False, "method": "auto", "parameters": Goal(maximize="gain").parameters}
    )
    if goal.aim in ("elements", "aperture"):  # with no floating mask, this goal is the widest margin
        goal = goal.model_copy(update={"minimize": "sidelobes"})
    if goal.amplitudes is not None:
        goal = goal.model_copy(update={"amplitudes": tuple(np.abs(waves[0])[~np.isin(array.names, idle)].tolist())})
    ports = problem.ports.model_copy(update={"exclude": tuple(dict.fromkeys(idle)), "keep": ()})
    return search(
        array, problem.model_copy(update={"goal": goal, "ports": ports}), Run(run.solver, run.seed, custom=run.custom)
    )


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
