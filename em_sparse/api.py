"""The main job, and a look at a data set, as functions."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from em_sparse._types import Progress
from em_sparse.analysis.soundness import data_warnings, port_facts
from em_sparse.antenna.array import Array
from em_sparse.antenna.sampled import SampledArray
from em_sparse.builders import Builder
from em_sparse.design import Design
from em_sparse.errors import InputError, suggestion
from em_sparse.problem.group import Group
from em_sparse.problem.problem import Problem
from em_sparse.results.folder import RunLog, checksums
from em_sparse.solvers.solve import BACK_ENDS
from em_sparse.spec.file import read_spec
from em_sparse.spec.full_wave import FullWaveKeys, load_groups
from em_sparse.spec.problem_files import with_tables
from em_sparse.synthesis.built import search_built
from em_sparse.synthesis.crew import best_of
from em_sparse.synthesis.remarks import assumptions, design_warnings
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.scanning import on_same_layout, scanned
from em_sparse.synthesis.search import Outcome, search


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a synthesis. `design` is the best that it had found, checked like any other."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design


def synthesize(
    source: Array | Sequence[Group] | str | Path,
    problem: Problem | None = None,
    *,
    solver: str = "dense",
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress | None = None,
    constraints: Callable[[Any], list[Any]] | None = None,
) -> Design:
    """Design from a spec file, or from a problem and either an array or a list of groups of modelled candidates.

    If no design meets the masks the closest is returned, with `met` false. The search stops `time_limit` seconds after
    the call, though not before it has one design; the check follows. `progress` is given a line of text now and then.

    `constraints` is given a beam's complex weights over all candidates, as a cvxpy expression scaled for a field of 1
    at the beam's level, and returns a list of convex constraints on them.
    """
    began = time.monotonic()
    if solver not in BACK_ENDS:
        raise InputError(f'there is no solver "{solver}". {suggestion(solver, BACK_ENDS)}')
    if seed < 0 or (time_limit is not None and not time_limit >= 0):
        raise InputError("neither the seed nor the time limit can be negative.")
    run = Run(
        solver,
        seed,
        began + (float("inf") if time_limit is None else time_limit),
        progress or (lambda _: None),
        constraints,
    )
    if isinstance(source, str | Path) != (problem is None):
        raise TypeError("synthesize takes the path of a spec alone, or an array or groups with a problem")
    if not isinstance(source, str | Path):
        assert problem is not None
        problem, tables = with_tables(problem, Path())
        if isinstance(source, Array):
            return _design(source, problem, run, began, "", *tables)
        sites = load_groups(source, FullWaveKeys(), Path(), problem, run.progress)
        return _design(sites, problem, run, began, "", *tables)
    spec = read_spec(Path(source))
    run.progress("Reading the patterns")
    array = spec.load_source(run.progress)
    with spec.located():
        return _design(array, spec.problem, run, began, spec.text, spec.path, *spec.tables)


def _searched(source: Array | Builder, problem: Problem, run: Run) -> Outcome:
    if isinstance(source, Builder):
        return scanned(lambda own: search_built(source, own, run), problem, run)
    return scanned(lambda own: search(source, own, run), problem, run)


def _design(
    source: Array | Builder, problem: Problem, run: Run, began: float, spec_text: str = "", *inputs: Path
) -> Design:
    if run.custom is not None and (problem.goal.moves or problem.goal.amplitudes):
        raise InputError("constraints of your own need free weights on elements that do not move.", key=("goal",))
    array = source.candidates if isinstance(source, Builder) else source
    digests = checksums([*inputs, *array.origin.files], inputs[0].parent if inputs else Path())
    outcome = best_of(partial(_searched, source, problem), problem.goal.starts, run)
    array = outcome.solution.array if isinstance(source, Builder) else array
    warnings = list(array.origin.warnings)
    if isinstance(array, SampledArray):
        for frequency_hz in dict.fromkeys(pattern.frequency_hz for pattern in outcome.solution.patterns):
            warnings += data_warnings(array, frequency_hz)
    warnings += design_warnings(outcome)
    seconds = round(time.monotonic() - began, 3)
    log = RunLog(
        seconds,
        run.seed,
        run.solver,
        outcome.ended,
        tuple(warnings),
        (source.assumption,) if isinstance(source, Builder) else assumptions(outcome),
        spec_text,
        tuple(run.history),
        digests,
        outcome.optimality,
        outcome.scan,
    )
    design = Design(outcome.solution, log, outcome.verdict, inputs)
    if outcome.ended == "interrupted":
        raise Interrupted(design)
    return design


def refit(design: Design, failed: Sequence[str | int]) -> Design:
    """New excitations for a design's layout, with the elements of the `failed` ports silent but still in place."""
    began, old, run = time.monotonic(), design._solution, Run(design._log.solver, design._log.seed)
    lost = tuple(map(str, failed))
    if {old.array.names[port] for port in old.driven} <= set(lost):
        raise InputError("every driven port has failed, which leaves nothing to fit.")
    outcome = scanned(lambda own: on_same_layout(old.array, old.waves, own, run, lost), old.problem, run, redesigns=0)
    log = replace(
        design._log,
        seconds=round(time.monotonic() - began, 3),
        ended=outcome.ended,
        warnings=(*old.array.origin.warnings, *design_warnings(outcome)),
        assumptions=(
            *design._log.assumptions,
            f"These ports have failed, and are not driven: {', '.join(map(str, failed))}.",
        ),
        history=(),
        optimality=outcome.optimality,
        scan=outcome.scan,
    )
    return Design(replace(outcome.solution, candidates=old.candidates), log, outcome.verdict, design._inputs)


def inspect(array: SampledArray) -> dict[str, Any]:
    """What a data set holds and whether it is physically sound, as `em-sparse inspect --json` prints it."""
    frequencies = array.frequencies_hz or (None,)
    positions = [None] * len(array) if array.positions is None else array.positions.tolist()
    return {
        "format": array.origin.format,
        "frequencies_hz": list(array.frequencies_hz),
        "grid": str(array.grid),
        "coverage": array.coverage,
        "full_sphere": array.full_sphere,
        "absolute_level": array.calibrated,
        "s_parameters": array.s is not None,
        "ports": [
            {"name": name, **facts, "position_m": position}
            for name, facts, position in zip(array.names, port_facts(array, frequencies[0]), positions, strict=True)
        ],
        "contents": [dict(row) for row in array.origin.contents],
        "left_out": [dict(row) for row in array.origin.left_out],
        "warnings": [*array.origin.warnings, *(text for each in frequencies for text in data_warnings(array, each))],
    }
