"""The tables that nec2c prints."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from em_sparse.plugin import ComplexArray, Grid, Lines, RealArray, fold, parse_number

_CARD = re.compile(r"DATA CARD No:\s*\d+\s+(\w\w)\s+(.*)")
_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*(\S+)\s*MHZ", re.IGNORECASE)


@dataclass
class Solve:
    """One excitation at one frequency. Segments count from 1; `volts_by_segment` are the sources, as peak phasors."""

    frequency_hz: float
    line: int
    volts_by_segment: dict[int, complex]
    amps_by_segment: dict[int, complex] = field(default_factory=dict)
    pattern: tuple[Grid, ComplexArray] | None = None  # r·E in peak volts, as (θ, φ, 2)


@dataclass
class Output:
    """`segments` has a row for each: its centre in metres, then its tag. `loads` has the numbers of each LD card."""

    segments: RealArray = field(default_factory=lambda: np.zeros((0, 4)))
    loads: list[list[float]] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)


def read_output(path: Path) -> Output:
    lines, output, frequency_hz, request, ended = Lines(path), Output(), 0.0, [0.0] * 10, False
    for line in lines:
        if card := _CARD.match(line):
            values = [parse_number(each, path, lines.number) for each in card[2].split()]
            if len(values) != 10:
                raise lines.error("this card is cut short.")
            output.loads += [values] if card[1] == "LD" else []
            request, ended = values if card[1] == "RP" else request, card[1] == "EN"
        elif match := _FREQUENCY.match(line):
            frequency_hz = parse_number(match[1], path, lines.number) * 1e6
        elif "- SEGMENTATION DATA -" in line:
            output.segments = _table(lines, 12)[:, [1, 2, 3, 11]]
        elif "- ANTENNA INPUT PARAMETERS -" in line:
            number, rows = lines.number, _table(lines, 11)
            output.solves.append(Solve(frequency_hz, number, {int(row[1]): complex(*row[2:4]) for row in rows}))
        elif "- CURRENTS AND LOCATION -" in line and output.solves:
            output.solves[-1].amps_by_segment = {int(row[0]): complex(*row[6:8]) for row in _table(lines, 10)}
        elif "- RADIATION PATTERNS -" in line and output.solves:
            if output.solves[-1].pattern is not None:
                raise lines.error("this is a second pattern for one excitation. Give each EX card one RP card.")
            output.solves[-1].pattern = _pattern(lines, request)
    if not ended:
        raise lines.error("the output stops before the EN card. nec2c failed, or the file was cut short.")
    return output


def _rows(lines: Lines) -> Iterator[list[str]]:
    """The fields of each line of the next table, under its headings."""
    while (line := lines.peek()) is not None and not re.match(r"-?\d", line):
        lines.take("a table")
    while (line := lines.peek()) is not None and re.match(r"-?\d", line):
        # A wide negative number touches the one before it.
        yield re.sub(r"(?<=\d)-", " -", lines.take("a table")).split()


def _table(lines: Lines, columns: int) -> RealArray:
    rows = []
    for fields in _rows(lines):
        if len(fields) != columns:
            raise lines.error(f"the row has {len(fields)} fields, where nec2c writes {columns}.")
        rows.append([parse_number(each, lines.path, lines.number) for each in fields])
    return np.array(rows).reshape(-1, columns)


def _pattern(lines: Lines, request: list[float]) -> tuple[Grid, ComplexArray]:
    if request[0] != 0 or request[8] != 0:
        raise lines.error("this is not a plain far field. Give the RP card the mode 0 and no range.")
    rows = []
    for fields in _rows(lines):
        if len(fields) not in (11, 12):  # the sense of polarisation is missing at a null
            raise lines.error(f"the row has {len(fields)} fields, where nec2c writes 11 or 12.")
        rows.append([parse_number(each, lines.path, lines.number) for each in (*fields[:2], *fields[-4:])])
    table = np.array(rows).reshape(-1, 6)
    # The printed angles have two decimals, so they are only matched with those that the RP card asked for.
    theta, phi = (request[4 + axis] + request[6 + axis] * np.arange(max(request[1 + axis], 1)) for axis in (0, 1))
    if len(table) < len(theta) * len(phi):  # over a ground, nec2c leaves out what lies beneath it
        theta = theta[theta <= 90.01]
    if len(table) != len(theta) * len(phi) or not np.allclose(table[:, 0], np.tile(theta, len(phi)), atol=0.02):
        raise lines.error(f"the pattern's {len(table)} rows are not the grid that its RP card asks for.")
    volts = table[:, 2::2] * np.exp(1j * np.radians(table[:, 3::2]))
    return fold(theta, phi, volts.reshape(len(phi), len(theta), 2).transpose(1, 0, 2))
