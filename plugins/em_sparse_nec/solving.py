"""nec2c run on a model: each port in turn from one factorisation, or all ports at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    Excitation,
    InputError,
    Origin,
    RealArray,
    SampledArray,
    format_frequency,
    gain_scale,
)
from em_sparse.plugin.simulation import Driven, Job, Model, Sampling
from em_sparse_nec.cards import Card
from em_sparse_nec.deck import NEC_LIGHT_SPEED, Deck, deck_text
from em_sparse_nec.output import SOLVE_TITLE, Output, Solve

_INSTALL = "Install it: the package is called nec2c in Debian and Ubuntu."
_LONGEST_SEGMENT = 0.2  # wavelengths; NEC's manual asks for 0.1


@dataclass(frozen=True, eq=False)
class Structure:
    """A deck's geometry as nec2c builds it, after all its moves and reflections. Lengths are in metres.

    `sources` has the number of the segment at which each port is driven.
    """

    points: RealArray
    positions: RealArray
    sources: list[int]
    tags: RealArray
    longest: float

    @property
    def patience(self) -> float:
        """Seconds; some twenty times what filling and factorising the matrix takes."""
        return 60 + 1e-4 * len(self.points) ** 2 + 3e-8 * len(self.points) ** 3


def survey(deck: Deck, frequency_hz: float, job: Job) -> Structure:
    # nec2c prints four decimals, so the structure is blown up until those are a small part of a wavelength.
    scale = 10.0 ** np.ceil(np.log10(10 * frequency_hz / NEC_LIGHT_SPEED))
    text = deck_text([*deck.geometry, Card("GS", (0, 0, scale)), Card("GE")])
    output = Output(Path("nec2c's output"))
    if (kept := job.recall(["nec", text])) is None:
        output = _run(text, job, 60)
        job.keep(["nec", text], segments=output.segments, patches=output.patches)
    else:
        output.segments, output.patches = kept["segments"], kept["patches"]
    feeds: list[int] = []
    for name, (tag, number) in zip(deck.names, deck.feeds, strict=True):
        if (segment := output.segment((tag, number))) is None:
            raise InputError(f"EX card {name} names segment {number} of tag {tag}, which does not exist.", job.model)
        if segment in feeds:
            raise InputError(f"EX cards {deck.names[feeds.index(segment)]} and {name} name one segment.", job.model)
        feeds.append(segment)
    segments, count = output.segments, len(output.segments)
    return Structure(
        points=np.vstack([segments[:, :3], output.patches]) / scale,
        positions=segments[np.subtract(feeds, 1), :3] / scale,
        sources=list(range(count + 1, count + 1 + len(feeds))) if deck.has_networks else feeds,
        tags=segments[:, 4],
        longest=float(segments[:, 3].max() / scale),
    )


def solve_ports(model: Model, job: Job) -> SampledArray:
    deck, frequencies = Deck.from_details(model.details), model.frequencies_hz
    structure, ohms = survey(deck, frequencies[-1], job), np.array(model.details["ohms"])
    sampling = Sampling.around(structure.points, frequencies[-1], over_ground=deck.over_ground, step_deg=job.step_deg)
    sampling.require_room(len(frequencies), len(ohms), job.model)
    # nec2c prints five digits, so single precision loses nothing.
    patterns = np.empty((len(frequencies), *sampling.grid.shape, 2, len(ohms)), np.complex64)
    s = np.empty((len(frequencies), len(ohms), len(ohms)), complex)
    for index, frequency_hz in enumerate(frequencies):
        drives = np.diag(np.sqrt(8 * ohms) + 0j)
        for port, result in enumerate(_results(deck, structure, sampling, frequency_hz, drives, job, resume=True)):
            patterns[index, ..., port] = sampling.refined(result["volts"], frequency_hz) * gain_scale(1.0)
            s[index, :, port] = (np.arange(len(ohms)) == port) - np.sqrt(ohms / 2) * result["amps"]
    warnings = list(model.warnings)
    if (longest := structure.longest * frequencies[-1] / NEC_LIGHT_SPEED) > _LONGEST_SEGMENT:
        warnings.append(f"A segment is {longest:.2g} wavelengths long. NEC is accurate only up to about 0.1.")
    return SampledArray(
        names=deck.names,
        grid=sampling.grid,
        patterns=patterns,
        frequencies_hz=frequencies,
        positions=structure.positions,
        s=s,
        impedances=np.tile(ohms + 0j, (len(s), 1)),
        origin=Origin("nec", (model.path,) if model.path else (), model.details, tuple(warnings)),
    )


def solve_driven(excitation: Excitation, job: Job) -> Driven:
    deck, frequency_hz = Deck.from_details(excitation.details), excitation.frequency_hz
    assert frequency_hz is not None
    structure = survey(deck, frequency_hz, job)
    sampling = Sampling.around(structure.points, frequency_hz, over_ground=deck.over_ground, combined=True)
    (result,) = _results(deck, structure, sampling, frequency_hz, deck.volts(excitation)[None], job, resume=False)
    field = sampling.refined(result["volts"], frequency_hz)[None, ..., None] * gain_scale(1.0)
    ports = [deck.names.index(name) for name in excitation.names]
    ohms = np.array([complex(deck.loads[port] or 0).real for port in ports])
    return Driven(
        SampledArray(names=("all",), grid=sampling.grid, patterns=field, frequencies_hz=(frequency_hz,)),
        excitation.waves - np.sqrt(ohms / 2) * result["amps"][ports],
    )


def _results(
    deck: Deck,
    structure: Structure,
    sampling: Sampling,
    frequency_hz: float,
    drives: ComplexArray,
    job: Job,
    resume: bool,
) -> Sequence[dict[str, Any]]:
    """The field and the ports' currents for each row of source voltages. With `resume`, each is kept as it comes."""
    model, request = deck.terminated(frequency_hz), deck.pattern(*sampling.request(frequency_hz))
    text, runs = deck_text(model), [[*deck.sources(volts), request] for volts in drives]
    keys = [["nec", text, deck_text(run), structure.sources] for run in runs]
    results = {row: kept for row, key in enumerate(keys) if resume and (kept := job.recall(key)) is not None}
    missing = [row for row in range(len(runs)) if row not in results]

    def announce() -> None:
        job.progress(f"nec2c at {format_frequency(frequency_hz)}: {len(results)} of {len(runs)} excitations solved")

    def take(solve: Solve) -> None:
        amps = [solve.amps[segment] for segment in structure.sources]
        row = next(row for row in missing if row not in results)
        results[row] = {"volts": solve.patterns.pop().volts.astype(np.complex64), "amps": np.array(amps)}
        if resume:
            job.keep(keys[row], **results[row])
        announce()

    if missing:
        announce()
        _run(deck_text([*model, *(card for row in missing for card in runs[row])]), job, structure.patience, take)
    if len(results) < len(runs):
        raise InputError(f"nec2c ended after {len(results)} of {len(runs)} excitations.", job.model)
    return [results[row] for row in range(len(runs))]


def _run(text: str, job: Job, patience: float, take: Callable[[Solve], None] = lambda solve: None) -> Output:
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
            while output.solves and output.solves[0].patterns:
                take(output.solves.pop(0))

        command = ["nec2c", "-imodel.nec", "-omodel.out"]
        job.run(command, folder, install=_INSTALL, patience=patience, report=report, watch=lambda _: harvest(False))
        harvest(True)
        if not output.ended:
            raise job.failure("nec2c stopped before the end of the deck.", folder / "nec2c.log", report)
    return output
