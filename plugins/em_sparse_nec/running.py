"""nec2c as a child process, and its solutions as they come."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse.plugin import InputError, format_frequency
from em_sparse.plugin.simulation import Job
from em_sparse_nec.cards import Card
from em_sparse_nec.deck import Deck, deck_text
from em_sparse_nec.output import SOLVE_TITLE, Output, Solve

_INSTALL = "Install it: the package is called nec2c in Debian and Ubuntu."


def solve_runs(
    deck: Deck,
    frequency_hz: float,
    runs: Sequence[Sequence[Card]],
    job: Job,
    *,
    sources: list[int],
    patience: float,
    resume: bool = True,
    uncounted: int = 0,
) -> list[dict[str, Any]]:
    """Solve several excitations with one factorisation. Each run is its EX cards, and then an RP or an XQ card.

    A result has the `amps` at the segments `sources`, and either the pattern's `volts` or all the `currents`. With
    `resume`, each is kept as it comes. The progress shown leaves out the first `uncounted`.
    """
    model = deck.terminated(frequency_hz)
    digest = hashlib.sha256(deck_text(model).encode()).hexdigest()
    keys = [["nec", digest, deck_text(run), sources] for run in runs]
    results = {row: kept for row, key in enumerate(keys) if resume and (kept := job.recall(key)) is not None}
    missing = [row for row in range(len(runs)) if row not in results]
    waiting = iter(missing)

    def announce() -> None:
        done = f"{sum(row >= uncounted for row in results)} of {len(runs) - uncounted}"
        job.progress(f"nec2c at {format_frequency(frequency_hz)}: {done} excitations solved")

    def take(solve: Solve) -> None:
        row = next(waiting)
        result: dict[str, Any] = {"amps": np.array([solve.amps[segment] for segment in sources])}
        if runs[row][-1].kind == "XQ":
            result["currents"] = solve.currents.astype(np.complex64)
        elif solve.patterns:
            result["volts"] = solve.patterns.pop().volts.astype(np.complex64)
        else:
            return
        results[row] = result
        if resume:
            job.keep(keys[row], **result)
        if row >= uncounted:
            announce()

    if missing:
        announce()
        run_deck(deck_text([*model, *(card for row in missing for card in runs[row])]), job, patience, take)
    if len(results) < len(runs):
        raise InputError(f"nec2c ended after {len(results)} of {len(runs)} excitations.", job.model)
    return [results[row] for row in range(len(runs))]


def run_deck(text: str, job: Job, patience: float, take: Callable[[Solve], None] = lambda solve: None) -> Output:
    """Solve a deck, and hand each solution to `take` as soon as it is printed whole."""
    output, read = Output(Path("nec2c's output")), 0
    with job.folder() as folder:
        (folder / "model.nec").write_text(text, encoding="ascii")
        report = folder / "model.out"

        def harvest(ended: bool) -> None:
            nonlocal read
            if not report.is_file():
                return
            with report.open("rb") as file:
                file.seek(read)
                fresh = file.read()
            # Only the title of the next solution shows that the one before it is complete.
            end = len(fresh) if ended else fresh.rfind(b"\n", 0, max(fresh.rfind(SOLVE_TITLE.encode()), 0)) + 1
            read += end
            try:
                output.read(fresh[:end].decode("latin-1").replace("\r", ""))
            except InputError as error:
                cause = f"nec2c gave no usable result ({error.cause}) Look for wires that overlap or have no length."
                raise InputError(cause, job.model) from None
            while output.solves and (output.ended or not ended):
                take(output.solves.pop(0))

        command = ["nec2c", "-imodel.nec", "-omodel.out"]
        job.run(command, folder, install=_INSTALL, patience=patience, report=report, watch=lambda _: harvest(False))
        harvest(True)
        if not output.ended:
            raise job.failure("nec2c stopped before the end of the deck.", folder / "nec2c.log", report)
    return output
