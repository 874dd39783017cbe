"""Embedded patterns and S-parameters from one run of nec2c.

Every feed carries a series load Z0, and is driven alone in turn. NEC's phasors are peak values, so a source of V volts
is the incident wave a = V/√(8 Z0), and a feed that carries the current I reflects b = a − √(Z0/2) I.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    InputError,
    Origin,
    PortPattern,
    Reading,
    RealArray,
    Source,
    assemble,
    gain_scale,
)
from em_sparse_nec.deck import model_cards
from em_sparse_nec.output import Output, Solve, read_output


def read_patterns(source: Source) -> Reading:
    files = source.files(".out", ".nout") or source.paths
    if len(files) > 1:
        raise InputError(f"{files[1].name} is here too, and one output file holds a whole array. Name it.", files[0])
    path = files[0]
    output = read_output(path)
    by_feed = _solves_by_feed(output, path)
    feeds = list(by_feed)
    addresses = [_address(output, feed) for feed in feeds]
    ohms = np.array([_series_ohms(output, feed, path, by_feed[feed][0].line) for feed in feeds])
    ports = (_port(index + 1, by_feed[feed], feed, ohms[index], path) for index, feed in enumerate(feeds))
    array = assemble(ports, len(feeds), positions=output.segments[np.subtract(feeds, 1), :3])

    s = np.stack([[_reflected(solve, feeds, ohms, path) for solve in by_feed[feed]] for feed in feeds], axis=2)
    deck = path.with_suffix(".nec")
    details = {"feeds": addresses, "ohms": ohms.tolist(), "cards": model_cards(deck) if deck.is_file() else None}
    origin = Origin("nec", (path, deck) if deck.is_file() else (path,), details)
    return Reading(replace(array, s=s, impedances=np.tile(ohms + 0j, (len(s), 1)), origin=origin))


def _solves_by_feed(output: Output, path: Path) -> dict[int, list[Solve]]:
    """By the segment that is driven, in the order of the EX cards. Each feed's solves rise in frequency."""
    by_feed: dict[int, list[Solve]] = {}
    for solve in output.solves:
        if len(solve.volts_by_segment) != 1 or solve.pattern is None:
            cause = "embedded patterns need each feed driven alone: one EX card, then one RP card, for each in turn."
            raise InputError(cause, path, solve.line)
        (feed,) = solve.volts_by_segment
        if not 1 <= feed <= len(output.segments):
            raise InputError(f"segment {feed} is not in the file's segmentation data.", path, solve.line)
        by_feed.setdefault(feed, []).append(solve)
    if not by_feed:
        raise InputError("it holds no pattern of a voltage source.", path)
    return {feed: sorted(solves, key=lambda solve: solve.frequency_hz) for feed, solves in by_feed.items()}


def _address(output: Output, segment: int) -> tuple[int, int]:
    """A segment as cards name it: its tag, and its number among those with that tag."""
    tags = output.segments[:segment, 3]
    return int(tags[-1]), int(np.sum(tags == tags[-1])) if tags[-1] else segment


def _series_ohms(output: Output, feed: int, path: Path, line: int) -> float:
    places = (_address(output, feed), (0, feed))
    ohms = [
        load[4]
        for load in output.loads
        if load[0] == 4 and (load[1], load[2]) in places and load[3] in (0, load[2]) and load[5] == 0
    ]
    if len(ohms) != 1 or ohms[0] <= 0:
        tag, number = places[0]
        cause = f'this feed needs one series resistance, such as "LD 4 {tag} {number} {number} 50 0".'
        raise InputError(f"{cause} Without it an idle feed is a short circuit, not a matched load.", path, line)
    return ohms[0]


def _port(number: int, solves: list[Solve], feed: int, ohms: float, path: Path) -> PortPattern:
    fields, grid = [], None
    for solve in solves:
        assert solve.pattern is not None
        if grid is not None and not grid.matches(solve.pattern[0]):
            raise InputError("this pattern's grid differs from that at the port's other frequencies.", path, solve.line)
        grid, volts = solve.pattern
        fields.append(volts * gain_scale(1.0) * np.sqrt(8 * ohms) / solve.volts_by_segment[feed])
    assert grid is not None
    frequencies = tuple(solve.frequency_hz for solve in solves)
    field = np.stack(fields, axis=2)
    return PortPattern(
        name=str(number), grid=grid, field=field, frequencies_hz=frequencies, file=path, line=solves[0].line
    )


def _reflected(solve: Solve, feeds: list[int], ohms: RealArray, path: Path) -> ComplexArray:
    """The column of S that this solve gives."""
    if not solve.amps_by_segment.keys() >= set(feeds):
        raise InputError("the currents at the feeds are not printed. Take the PT card out.", path, solve.line)
    incident = np.array([solve.volts_by_segment.get(feed, 0) for feed in feeds]) / np.sqrt(8 * ohms)
    return (incident - np.sqrt(ohms / 2) * [solve.amps_by_segment[feed] for feed in feeds]) / incident.sum()
