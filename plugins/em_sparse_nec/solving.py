"""nec2c run on a model: each port in turn from one factorisation, or all ports at once.

Printing patterns is nec2c's slow part. So the ports' patterns are worked out from its currents where that is possible,
and are used if they add up to a pattern that it did print.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from em_sparse.plugin import ComplexArray, Excitation, Origin, SampledArray, format_frequency, gain_scale
from em_sparse.plugin.simulation import Driven, Job, Model, Sampling
from em_sparse_nec.cards import Card
from em_sparse_nec.currents import Wires
from em_sparse_nec.deck import NEC_LIGHT_SPEED, Deck
from em_sparse_nec.radiation import radiate
from em_sparse_nec.running import solve_runs
from em_sparse_nec.structure import survey
from em_sparse_nec.symmetry import without_symmetry

_LONGEST_SEGMENT = 0.2  # wavelengths; NEC's manual asks for 0.1
_CONFIRMING_ROWS, _CONFIRMING_COLUMNS = 12, 23
_AGREEMENT = 2e-4  # −74 dB, of the peak and in rms. The rounding of what nec2c prints leaves about −85 dB.

_Solver = Callable[..., list[dict[str, Any]]]


def solve_ports(model: Model, job: Job) -> SampledArray:
    deck, frequencies = Deck.from_details(model.details), model.frequencies_hz
    structure, ohms = survey(deck, frequencies[-1], job), np.array(model.details["ohms"])
    deck = without_symmetry(deck, structure.tags, structure.cell)
    details = {**model.details, "cards": deck.details["cards"]}
    sampling = Sampling.around(structure.points, frequencies[-1], over_ground=deck.over_ground, step_deg=job.step_deg)
    sampling.require_room(len(frequencies), len(ohms), job.model)
    # nec2c prints five digits, so single precision loses nothing.
    patterns = np.zeros((len(frequencies), *sampling.grid.shape, 2, len(ohms)), np.complex64)
    s = np.empty((len(frequencies), len(ohms), len(ohms)), complex)
    drives = np.diag(np.sqrt(8 * ohms) + 0j)
    for index, frequency_hz in enumerate(frequencies):
        solve = partial(solve_runs, deck, frequency_hz, job=job, sources=structure.sources, patience=structure.patience)
        amps = None
        if structure.wires is not None and not deck.mode:  # the other modes add cliffs and ground screens
            amps = _from_currents(deck, structure.wires, sampling, frequency_hz, drives, solve, job, patterns[index])
            if amps is None:
                job.progress(f"nec2c at {format_frequency(frequency_hz)}: its currents do not give its pattern")
        if amps is None:
            amps = _from_patterns(deck, sampling, frequency_hz, drives, solve, patterns[index])
        s[index] = np.eye(len(ohms)) - np.sqrt(ohms / 2)[:, None] * amps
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
        origin=Origin("nec", (model.path,) if model.path else (), details, tuple(warnings)),
    )


def solve_driven(excitation: Excitation, job: Job) -> Driven:
    deck, frequency_hz = Deck.from_details(excitation.details), excitation.frequency_hz
    assert frequency_hz is not None
    structure = survey(deck, frequency_hz, job)
    sampling = Sampling.around(structure.points, frequency_hz, over_ground=deck.over_ground, combined=True)
    run = [*deck.sources(deck.volts(excitation)), deck.pattern(*sampling.request(frequency_hz))]
    (result,) = solve_runs(
        deck, frequency_hz, [run], job, sources=structure.sources, patience=structure.patience, resume=False
    )
    field = sampling.refined(result["volts"], frequency_hz)[None, ..., None] * gain_scale(1.0)
    ports = [deck.names.index(name) for name in excitation.names]
    ohms = np.array([complex(deck.loads[port] or 0).real for port in ports])
    return Driven(
        SampledArray(names=("all",), grid=sampling.grid, patterns=field, frequencies_hz=(frequency_hz,)),
        excitation.waves - np.sqrt(ohms / 2) * result["amps"][ports],
    )


def _from_patterns(
    deck: Deck, sampling: Sampling, frequency_hz: float, drives: ComplexArray, solve: _Solver, out: ComplexArray
) -> ComplexArray:
    """Fill `out` with the pattern that nec2c prints for each drive, and return the (port, drive) currents."""
    request = deck.pattern(*sampling.request(frequency_hz))
    results = solve([[*deck.sources(volts), request] for volts in drives])
    for port, result in enumerate(results):
        out[..., port] = sampling.refined(result["volts"], frequency_hz) * gain_scale(1.0)
    return np.column_stack([result["amps"] for result in results])


def _from_currents(
    deck: Deck,
    wires: Wires,
    sampling: Sampling,
    frequency_hz: float,
    drives: ComplexArray,
    solve: _Solver,
    job: Job,
    out: ComplexArray,
) -> ComplexArray | None:
    """The same from the currents on the wires. None unless nec2c's own pattern for all drives at once confirms it."""
    # Phases without order keep the ports' errors from cancelling, and spread the field over all directions.
    waves = np.exp(2j * np.pi * np.random.default_rng(0).random(len(drives)))
    request, rows, columns = _confirming_pattern(sampling)
    runs = [[*deck.sources(waves @ drives), request], *([*deck.sources(volts), Card("XQ")] for volts in drives)]
    printed, *results = solve(runs, uncounted=1)
    # Any further segments are the distant ones that hold sources, and carry no current.
    currents = np.column_stack([result["currents"][: len(wires.lengths)] for result in results]).astype(complex)
    try:
        with np.errstate(all="ignore"):
            radiate(deck, wires, currents, sampling, frequency_hz, job, out)
    except RuntimeError:  # the currents at the segments' centres do not fix the rest
        return None
    expected = printed["volts"] * gain_scale(1.0)
    error, size = np.abs(out[np.ix_(rows, columns)] @ waves - expected), np.abs(expected)
    if error.max() < _AGREEMENT * size.max() and np.linalg.norm(error) < _AGREEMENT * np.linalg.norm(size):
        return np.column_stack([result["amps"] for result in results])
    return None


def _confirming_pattern(sampling: Sampling) -> tuple[Card, range, range]:
    """An RP card for a few hundred of the grid's directions, down to any horizon, and their rows and columns."""
    step = sampling.step_deg
    last, around = round((90 if sampling.over_ground else 180) / step), round(360 / step)
    down, along = max(last // _CONFIRMING_ROWS, 1), max(around // _CONFIRMING_COLUMNS - 1, 1)
    rows, columns = range(last % down, last + 1, down), range(1, around, along)
    return (
        Card("RP", (0, len(rows), len(columns), 1000, rows[0] * step, step, down * step, along * step)),
        rows,
        columns,
    )
