"""Independent searches on every core.

Each has its own seed, so the best of them does not depend on how many run at once.
"""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from em_sparse.analysis.history import Iteration
from em_sparse.analysis.limits import aperture
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.search import Outcome

Search = Callable[[Run], Outcome]


def best_of(search: Search, starts: int, run: Run) -> Outcome:
    """This process runs the first start, and its share of the rest. Ctrl-C gives the best that it has itself found."""
    if starts == 1:
        return search(run)
    from joblib import cpu_count
    from joblib.externals.loky import ProcessPoolExecutor

    cores = 1 if multiprocessing.current_process().daemon else min(cpu_count(), starts)
    seeds = [run.seed, *np.random.default_rng(run.seed).integers(2**31, size=starts - 1).tolist()]
    # Another process has another monotonic clock, so the deadline travels as a time of day.
    ends = time.time() + run.deadline - time.monotonic()
    pool = ProcessPoolExecutor(cores - 1, initializer=_ignore_ctrl_c) if cores > 1 else None
    found: dict[int, tuple[Outcome, list[Iteration]]] = {}
    try:
        template = Run(run.solver, custom=run.custom)
        others = {
            n: pool.submit(_one, search, template, seed, ends) for n, seed in enumerate(seeds) if pool and n % cores
        }
        for number in range(0, starts, cores):
            found[number] = _one(search, replace(template, progress=run.progress), seeds[number], ends)
            if found[number][0].ended == "interrupted":
                raise KeyboardInterrupt
        found |= {number: future.result() for number, future in others.items()}
        ended = max(outcome.ended for outcome, _ in found.values())  # "time limit" comes after "finished"
    except KeyboardInterrupt:
        if not found:
            raise
        ended = "interrupted"
    finally:
        if pool is not None:
            pool.shutdown(kill_workers=True)
    outcome, history = found[min(sorted(found), key=lambda number: _rank(found[number][0]))]
    run.history += history
    return replace(outcome, ended=ended)


def _ignore_ctrl_c() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _one(search: Search, template: Run, seed: int, ends: float) -> tuple[Outcome, list[Iteration]]:
    run = replace(template, seed=seed, deadline=time.monotonic() + ends - time.time(), history=[])
    outcome = search(run)
    return replace(outcome, solution=replace(outcome.solution)), run.history  # without what the solution has cached


def _rank(outcome: Outcome) -> tuple[bool, float, float]:
    solution, verdict = outcome.solution, outcome.verdict
    merits = {
        "elements": lambda: solution.elements,
        "aperture": lambda: aperture(solution),
        "sidelobes": lambda: verdict.sidelobe_db,
        "slope": lambda: -min(beam.slope_per_deg or 0.0 for beam in verdict.beams),
        "gain": lambda: -min(beam.level for beam in verdict.beams),
        "directivity": lambda: -min(beam.directivity_dbi or 0.0 for beam in verdict.beams),
    }
    merit = merits[solution.problem.goal.aim]() or 0.0  # type: ignore[no-untyped-call]
    return not verdict.met, merit if verdict.met else 0.0, -(verdict.margin_db or 0.0)
