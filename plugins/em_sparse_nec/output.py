"""The tables that NEC-2 prints, as nec2c and the Fortran engines of 4nec2 lay them out."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from em_sparse.plugin import ComplexArray, InputError, RealArray, parse_number
from em_sparse_nec.cards import Card
from em_sparse_nec.deck import NEC_LIGHT_SPEED, Address

SOLVE_TITLE = "- ANTENNA INPUT PARAMETERS -"

_CARD = re.compile(r"[* ]*(?:DATA CARD NO[:.]|INPUT LINE) *\d+ +([A-Z]{2})(.*)")
_FREQUENCY = re.compile(r"FREQUENCY\s*[:=]\s*(\S+)\s*MHZ")
_RANGE_PHASE = re.compile(r"EXP\(-JKR\)/R *[:=].*AT PHASE:? *(\S+)")
_CELL = re.compile(r"TOTAL SEGMENTS USED.*SYMMETRIC CELL[:=] *(\d+)")
_ROW = re.compile(r"^[ \t]*-?\.?\d", re.MULTILINE)
_TABLE_END = re.compile(r"\n(?![ \t]*-?\.?\d)")


@dataclass(frozen=True, eq=False)
class Pattern:
    """`volts` is r·E in peak volts, as (θ, φ, 2)."""

    theta_deg: RealArray
    phi_deg: RealArray
    volts: ComplexArray


@dataclass
class Solve:
    """One excitation at one frequency, after `cards` cards. `volts` and `amps` are peak phasors by segment, from 1.

    `currents` is the table of currents at the segments' centres, in the order printed.
    """

    frequency_hz: float
    line: int
    cards: int
    volts: dict[int, complex]
    amps: dict[int, complex]
    patterns: list[Pattern] = field(default_factory=list)
    currents: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))


@dataclass
class Output:
    """`patches` has their centres, in metres, and `segments` has a row for each.

    Its columns are the centre, the length, the tag, the axis's elevation and azimuth in degrees, the radius, and the
    segments that are joined to its two ends. `cell` is the number of segments in a symmetric cell, or 0 if not stated.
    """

    path: Path
    segments: RealArray = field(default_factory=lambda: np.zeros((0, 10)))
    patches: RealArray = field(default_factory=lambda: np.zeros((0, 3)))
    cell: int = 0
    cards: list[Card] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)
    ended: bool = False
    frequency_hz: float = NEC_LIGHT_SPEED
    line: int = 0

    def address(self, segment: int) -> Address:
        tags = self.segments[:segment, 4]
        return int(tags[-1]), int(np.sum(tags == tags[-1])) if tags[-1] else segment

    def segment(self, address: Address) -> int | None:
        tag, number = address
        among = np.flatnonzero(self.segments[:, 4] == tag) if tag else np.arange(len(self.segments))
        return int(among[number - 1]) + 1 if 1 <= number <= len(among) else None

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.line or None)

    def read(self, text: str) -> None:
        """Take in the file's text, or the next part of it, which must not end within a table."""
        start = 0
        while start < len(text):
            end = text.find("\n", start) + 1 or len(text)
            line, start, self.line = text[start:end].strip().upper(), end, self.line + 1
            if card := _CARD.match(line):
                self._card(card[1], card[2])
            elif match := _FREQUENCY.match(line):
                self.frequency_hz = self._numbers(match[1])[0] * 1e6
            elif match := _CELL.match(line):
                self.cell = int(match[1])
            elif title := re.match(r"[- ]{5,}([A-Z ]+?)[- ]{5,}$", line):
                start = self._section(title[1], text, start)
            elif re.match(r"(TOTAL )?RUN TIME", line):
                self.ended = True

    def _card(self, kind: str, fields: str) -> None:
        values = self._numbers(fields)
        if len(values) != 10:
            raise self.error("this card is cut short.")
        self.cards.append(Card(kind, tuple(values), self.line))
        self.ended = kind == "EN"

    def _section(self, title: str, text: str, start: int) -> int:
        """Read the table under a title, if it is one that matters, and return where the text goes on."""
        known = ("SEGMENTATION DATA", "SURFACE PATCH DATA", "ANTENNA INPUT PARAMETERS", "CURRENTS AND LOCATION")
        if title not in (*known, "RADIATION PATTERNS"):
            return start
        first = _ROW.search(text, start, start + 2000)
        heading = text[start : first.start()] if first else ""
        if first is None or heading.count("\n") > 9:
            if title == "RADIATION PATTERNS":
                raise self.error("the pattern has no rows. The file was cut short, or the RP card asks for none.")
            return start
        end = last.end() if (last := _TABLE_END.search(text, first.start())) else len(text)
        rows, title_line = text[first.start() : end].rstrip("\n").split("\n"), self.line
        self.line += heading.count("\n")
        if title == "SEGMENTATION DATA":
            self.segments = self._table(rows, 12)[:, [1, 2, 3, 4, 11, 5, 6, 7, 8, 10]]
        elif title == "SURFACE PATCH DATA":
            self.patches = self._table(rows, 14)[:, 1:4]
        elif title == "ANTENNA INPUT PARAMETERS":
            table = self._table(rows, 11)
            volts, amps = ({int(row[1]): complex(*row[at : at + 2]) for row in table} for at in (2, 4))
            self.solves.append(Solve(self.frequency_hz, title_line, len(self.cards), volts, amps))
        elif not self.solves:
            raise self.error("no voltage source drives this solution, so it is not the pattern of a port.")
        elif title == "CURRENTS AND LOCATION":
            # A source's own current includes that into any network at its segment, so it stands.
            solve, table = self.solves[-1], self._table(rows, 10)
            solve.currents = table[:, 6] + 1j * table[:, 7]
            solve.amps = dict(zip(table[:, 0].astype(int).tolist(), solve.currents.tolist(), strict=True)) | solve.amps
        else:
            self.solves[-1].patterns.append(self._pattern(rows, heading.upper()))
        return end

    def _numbers(self, text: str) -> list[float]:
        # A wide negative number touches the one before it, and a star marks a source of type 5.
        fields = re.sub(r"(?<=\d)-", " -", text).replace(" * ", " ").split()
        return [parse_number(each, self.path, self.line) for each in fields]

    def _table(self, rows: list[str], columns: int) -> RealArray:
        if (table := _plain_table(rows, None)) is not None and table.shape[1] == columns:
            self.line += len(rows)
            return table
        return np.array([self._row(row, columns) for row in rows])

    def _row(self, row: str, columns: int) -> list[float]:
        self.line += 1
        if len(values := self._numbers(row)) != columns:
            raise self.error(f"the row has {len(values)} numbers, where NEC writes {columns}.")
        return values

    def _pattern(self, rows: list[str], heading: str) -> Pattern:
        # The sense of polarisation is a word, which is missing at a null, so columns are counted from both ends.
        columns = (0, 1, -4, -3, -2, -1)
        if len(set(map(len, rows))) == 1 and (table := _plain_table(rows, columns)) is not None:
            self.line += len(rows)
        else:
            table = np.array([self._row(re.sub(r"(?i)LINEAR|RIGHT|LEFT", " ", row), 11) for row in rows])[:, columns]
        request = next((card for card in reversed(self.cards) if card.kind in ("RP", "XQ")), Card("XQ"))
        if request.kind == "XQ":  # it can ask for the upper half of the planes φ = 0° and 90°
            request = Card("RP", (0, 91, 1 + (request[0] == 3), 0, 0, 90 * (request[0] == 2), 1, 90))
        if max(request[1], 1) * max(request[2], 1) > 1000 * len(table):
            raise self.error(f"the pattern has {len(table)} rows, far fewer than its RP card asks for.")
        # The printed angles have two decimals, so they are only matched with those that the RP card asked for.
        theta, phi = (request[4 + axis] + request[6 + axis] * np.arange(max(request[1 + axis], 1)) for axis in (0, 1))
        if len(table) < len(theta) * len(phi):  # over a ground, NEC leaves out what lies beneath it
            theta = theta[theta <= 90.01]
        if len(table) != len(theta) * len(phi) or not np.allclose(
            table[:, :2], np.column_stack([np.tile(theta, len(phi)), np.repeat(phi, len(theta))]), atol=0.02
        ):
            raise self.error(f"the pattern's {len(table)} rows are not the grid that its RP card asks for.")
        volts = np.asarray(table[:, 2::2] * np.exp(1j * np.radians(table[:, 3::2])), complex)
        if request[8] > 0:
            if not (phase := _RANGE_PHASE.search(heading)):
                raise self.error("the RP card gives a range, but the pattern does not say what phase that adds.")
            volts *= request[8] * np.exp(-1j * np.radians(self._numbers(phase[1])[0]))
        return Pattern(theta, phi, volts.reshape(len(phi), len(theta), 2).transpose(1, 0, 2))


def _plain_table(rows: list[str], columns: tuple[int, ...] | None) -> RealArray | None:
    try:
        table = np.loadtxt(rows, usecols=columns, comments=None, ndmin=2)
    except (ValueError, IndexError):
        return None
    return table if np.isfinite(table).all() else None
