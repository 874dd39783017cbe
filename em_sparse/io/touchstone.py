"""Touchstone files of versions 1 and 2.

scikit-rf's reader is not used: it unpickles what it is given, and misreads several dialects.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.ceilings import require_within
from em_sparse.errors import InputError
from em_sparse.io.lines import Lines, load_rows
from em_sparse.io.text import is_number, parse_number, require_whole_last_number, split_numbers, with_decimal_point

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))  # each default comes first
_NAME_COMMENTS = (
    re.compile(r"port\s*\[([0-9]{1,9})\]\s*=\s*(.+)", re.IGNORECASE),
    re.compile(r"touchstone port\s*([0-9]{1,9})\s*=\s*\D*?port\s*(\d+)(?:.*\bmode\s*(\d+))?.*", re.IGNORECASE),
)
_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")
_COMPLEX_OHMS = re.compile(
    r"\(? ?([\d.]{1,30}(?:e[-+]?\d{1,3})?) ?([-+]) ?(?:[ij] ?([\d.e+-]{1,30})|([\d.e+-]{1,30}) ?[ij]) ?\)?"
)
_MINUS_INFINITY = ("-inf", "-infinity", "-∞")
_SAME_POINT = 0.02  # by which S may differ where two segments of a measured sweep meet
_SETTINGS = ("version", "number of ports", "number of frequencies", "matrix format", "two-port data order")


@dataclass(frozen=True, eq=False)
class Touchstone:
    """`s` is (frequency, port, port) for the (frequency, port) `impedances`. `names` is empty if the file has none."""

    path: Path
    frequencies_hz: RealArray
    s: ComplexArray
    impedances: ComplexArray
    names: tuple[str, ...]
    option_line: int | None = None
    warnings: tuple[str, ...] = ()


@dataclass
class _Record:
    """One frequency, whose numbers stay text until they are known to be needed."""

    frequency: float
    rows: list[tuple[int, str]] = field(default_factory=list)
    count: int = 0
    impedances: list[float] = field(default_factory=list)  # from HFSS's comments
    repeats: list["_Record"] = field(default_factory=list)


def read_touchstone(path: Path, wanted_hz: Sequence[float] = ()) -> Touchstone:
    """With `wanted_hz`, only the points on either side of each are read, and the first and the last."""
    scan = _Scan(path, wanted_hz)
    unit, parameter, notation, resistances = scan.options()
    impedances = _impedances(scan, resistances)
    with np.errstate(all="ignore"):
        frequencies = np.array([record.frequency for record in scan.records]) * _HERTZ[unit]
        matrices = np.stack([_matrix(scan, record, notation) for record in scan.records])
        if parameter != "s" and np.isfinite(matrices).all():
            matrices = _scattering(matrices, parameter, impedances, normalised="version" not in scan.keywords)
        if not (np.abs(matrices) < 1e30).all() or not np.isfinite(frequencies).all():
            raise InputError("its numbers give S-parameters that are not finite.", path)
        for record in scan.records:
            _require_same_repeats(scan, record, notation)
    named = set(scan.names) == set(range(1, scan.ports + 1))
    names = tuple(scan.names[number + 1] for number in range(scan.ports)) if named else ()
    return Touchstone(path, frequencies, matrices, impedances, names, scan.option_line, tuple(scan.warnings.values()))


class _Scan:
    """What a file's lines say, before its numbers are interpreted."""

    def __init__(self, path: Path, wanted_hz: Sequence[float]) -> None:
        self.path, self._wanted_hz = path, wanted_hz
        self.option_line: int | None = None
        self.keywords: dict[str, tuple[str, int]] = {}
        self.references: list[complex] = []
        self.warnings: dict[str, str] = {}  # one of each kind
        self.records: list[_Record] = []
        self.names: dict[int, str] = {}
        self.ports, self.layout = 0, "full"
        self._words: list[str] = []
        self._section, self._size, self._total, self._before = "network data", 0, 0, -np.inf
        lines, in_impedances, tail = Lines(path), False, []
        while block := lines.ahead():
            for number, line in enumerate(block, lines.next_number):
                text, _, comment = line.partition("!")
                if text := text.strip(' \t\x1a",;\xa0\ufeff'):
                    in_impedances = False
                    self._note_line(text, number)
                elif comment := comment.strip():
                    in_impedances = self._note_comment(comment, in_impedances, number)
            lines.advance(len(block))
            tail = block[-4:]
        self._require_whole(tail, lines.number)

    def options(self) -> tuple[str, str, str, list[complex]]:
        words, line = self._words, self.option_line
        if line is None:
            raise InputError('it has no option line, such as "# GHz S MA R 50".', self.path)
        unit, parameter, notation = (next((word for word in words if word in kind), kind[0]) for kind in _OPTIONS)
        rest = " ".join(word for word in words if word not in (unit, parameter, notation, "r"))
        if parameter in ("g", "h"):
            raise InputError("hybrid parameters are not read. Export S-parameters.", self.path, line)
        return unit, parameter, notation, _ohms(rest, self.path, line) or [50.0]

    def _note_line(self, text: str, number: int) -> None:
        if text[0] == "[" and (match := _KEYWORD.fullmatch(text)):
            keyword, text = " ".join(match[1].lower().split()), match[2].strip()
            if self._section == "begin information" and keyword != "end information":
                return
            if keyword == "mixed-mode order":
                cause = "mixed-mode data do not match patterns of single ports. Export them single-ended."
                raise InputError(cause, self.path, number)
            self.keywords[keyword] = text, number
            self._section = "network data" if keyword in (*_SETTINGS, "end information") else keyword
            if keyword != "reference":
                return
        if text.startswith("#"):
            if self.option_line is None:
                self._words, self.option_line = text[1:].lower().replace(";", " ").split(), number
        elif self._section == "reference":
            self.references += _ohms(text.lower(), self.path, number)
        elif self._section == "network data" and (fields := split_numbers(text)):
            is_title = not self.records and self.option_line is None and not is_number(fields[0])
            if not is_title:
                self._note_row(text, fields, number)

    def _note_row(self, text: str, fields: list[str], number: int) -> None:
        """A frequency must begin on a new line, which shows where a row is short or long."""
        if not self.records:
            self._settle_size()
        if not self.records or self._last.count == self._size:
            frequency = parse_number(fields[0], self.path, number)
            if self.records and frequency <= self.records[-1].frequency:
                if self.ports == 2 and len(fields) == 5:
                    self._section = "noise data"
                    return
                self._repeat(frequency, number)
            else:
                self._begin(frequency, number)
        record = self._last
        record.rows.append((number, text))
        record.count += len(fields)
        if record.count > self._size or (record.count % 2 == 0 and len(fields) > 1):
            raise InputError(
                f"the numbers from line {record.rows[0][0]} on do not form a frequency and a matrix of {self.ports}"
                " ports: a row is short or long, or the file has another number of ports.",
                self.path,
                number,
            )

    @property
    def _last(self) -> _Record:
        record = self.records[-1]
        return record.repeats[-1] if record.repeats else record

    def _repeat(self, frequency: float, number: int) -> None:
        first = self.records[-1]
        if frequency < first.frequency:
            raise InputError(
                f"the frequency falls from {first.frequency:g}, on line {first.rows[0][0]}, to {frequency:g}. Keep one"
                f" rising sweep. Or is this not a file of {self.ports} ports?",
                self.path,
                number,
            )
        first.repeats.append(_Record(frequency))
        self._total += 1
        self.warnings.setdefault(
            "repeat",
            f"{self.path.name}, line {number}: the frequency of line {first.rows[0][0]} is repeated. The first"
            " is kept.",
        )

    def _begin(self, frequency: float, number: int) -> None:
        """Start a record, and drop the one before it unless a wanted frequency lies next to that."""
        if self.records:
            before, self._before = self._before, self.records[-1].frequency
            if self._wanted_hz and self.option_line is not None and len(self.records) > 1:
                hertz = _HERTZ[self.options()[0]]
                if not any(before * hertz < wanted < frequency * hertz for wanted in self._wanted_hz):
                    self.records.pop()
        self.records.append(_Record(frequency))
        self._total += 1
        require_within("samples", len(self.records) * self.ports**2, self.path, number)

    def _settle_size(self) -> None:
        stated, line = self.keywords.get("number of ports", ("", None))
        if not stated and (match := re.fullmatch(r"\.[syz](\d+)p", self.path.suffix.lower())):
            stated = match[1]
        if not re.fullmatch(r"0{0,9}[1-9][0-9]{0,9}", stated):
            cause = "the number of ports is unknown: it needs a name like array.s16p, or [Number of Ports]."
            raise InputError(cause, self.path, line)
        self.ports, self.layout = int(stated), self.keywords.get("matrix format", ("full", 0))[0].lower()
        require_within("ports", self.ports, self.path, line)
        if self.layout not in ("full", "upper", "lower"):
            line = self.keywords["matrix format"][1]
            raise InputError("[Matrix Format] must be Full, Upper or Lower.", self.path, line)
        self._size = 1 + (2 * self.ports**2 if self.layout == "full" else self.ports * (self.ports + 1))

    def _note_comment(self, comment: str, in_impedances: bool, number: int) -> bool:
        """Keep port names and HFSS's port impedances. Returns whether the next comment may go on with the latter."""
        for pattern in _NAME_COMMENTS:
            if match := pattern.fullmatch(comment[:1000]):
                port, name, *mode = match.groups()
                self.names[int(port)] = name if mode in ([], [None], ["1"]) else f"{name}({mode[0]})"
        begins = re.match(r"port\s+impedance", comment, re.IGNORECASE)
        if not (self.records and (begins or in_impedances)):
            return False
        fields = split_numbers(comment[begins.end() :] if begins else comment)
        if not all(map(is_number, fields)):
            return False
        self._last.impedances += [parse_number(each, self.path, number) for each in fields]
        return True

    def _require_whole(self, last_lines: list[str], last_number: int) -> None:
        if not self.records:
            raise InputError("it holds no network data.", self.path)
        last = self._last
        if last.count < self._size:
            cause = f"the last frequency has {last.count - 1} numbers, where {self.ports} ports need {self._size - 1}."
            cause += " The file was cut short, or has another number of ports."
            raise InputError(cause, self.path, last.rows[-1][0])
        if last.rows[-1][0] == last_number and len(last_lines) == 4:
            require_whole_last_number(last_lines, self.path, last_number)
        stated, line = self.keywords.get("number of frequencies", (str(self._total), 0))
        if stated != str(self._total):
            raise InputError(f"it promises {stated[:20]} frequencies but holds {self._total}.", self.path, line)


def _matrix(scan: _Scan, record: _Record, notation: str) -> ComplexArray:
    values = load_rows([" ".join(text for _, text in record.rows)])
    if values is None or values.size != record.count or not np.isfinite(values).all():
        fields = [(each, line) for line, text in record.rows for each in split_numbers(text)]
        nulls = {n for n in range(1, len(fields), 2) if notation == "db" and fields[n][0].lower() in _MINUS_INFINITY}
        values = np.array(  # the angle of a null means nothing
            [
                -np.inf if n in nulls else 0 if n - 1 in nulls else parse_number(each, scan.path, line)
                for n, (each, line) in enumerate(fields)
            ]
        )
    first, second = values.ravel()[1:].reshape(-1, 2).T
    if notation == "ma" and first.min() < 0:
        scan.warnings.setdefault(
            "negative",
            f"{scan.path.name}, line {record.rows[0][0]}: the matrix has a negative magnitude, {first.min():g}. The"
            f" option line (line {scan.option_line}) means MA, but the numbers may be RI or DB. If so, correct it.",
        )
    if notation == "ri":
        entries = first + 1j * second
    else:
        entries = (10 ** (first / 20) if notation == "db" else first) * np.exp(1j * np.radians(second))
    if scan.layout == "full":
        by_columns = scan.ports == 2 and "12_21" not in scan.keywords.get("two-port data order", ("", 0))[0]
        return entries.reshape(scan.ports, scan.ports, order="F" if by_columns else "C")
    matrix = np.empty((scan.ports, scan.ports), complex)
    rows, columns = np.triu_indices(scan.ports) if scan.layout == "upper" else np.tril_indices(scan.ports)
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix


def _require_same_repeats(scan: _Scan, record: _Record, notation: str) -> None:
    for repeat in record.repeats:
        first, again = (_matrix(scan, each, notation) for each in (record, repeat))
        if not np.abs(first - again).max() <= _SAME_POINT * max(1, np.abs(first).max()):
            cause = f"the frequency of line {record.rows[0][0]} is repeated, with other values. Keep one of the two."
            raise InputError(cause, scan.path, repeat.rows[0][0])


def _ohms(text: str, path: Path, line: int | None) -> list[complex]:
    """Reference impedances. Scripts write complex ones, as in "(50+0j)", though the standard has none."""
    text = _COMPLEX_OHMS.sub(lambda found: f" {found[1]}|{found[2]}{found[3] or found[4]} ", text[: 1 << 18])
    fields = split_numbers(with_decimal_point(text))
    return [complex(*(parse_number(part, path, line) for part in each.split("|", 1))) for each in fields]


def _scattering(matrices: ComplexArray, parameter: str, impedances: ComplexArray, normalised: bool) -> ComplexArray:
    """From Z or Y, which version 1 stores normalised."""
    from skrf.network import y2s, z2s

    if normalised:
        matrices = matrices * np.sqrt(impedances[:, :, None] * impedances[:, None]) ** (1 if parameter == "z" else -1)
    try:
        return (z2s if parameter == "z" else y2s)(matrices, impedances)
    except np.linalg.LinAlgError:
        return matrices * np.nan


def _impedances(scan: _Scan, resistances: list[complex]) -> ComplexArray:
    """HFSS's comments override [Reference], which overrides the option line."""
    ports, comments = scan.ports, [record.impedances for record in scan.records]
    values = np.array(scan.references or resistances, complex)
    if any(comments):
        if set(map(len, comments)) not in ({2 * ports}, {2 * ports**2}):
            raise InputError("its Port Impedance comments do not give every port at every frequency.", scan.path)
        values = np.array(comments).view(complex)
        values = values if values.shape[1] == ports else values[:, :: ports + 1]
    elif len(values) not in (1, ports):
        raise InputError(f"it gives {len(values)} reference impedances for {ports} ports.", scan.path, scan.option_line)
    if np.any(values.real <= 1e-6 * np.abs(values)):
        raise InputError("a port's impedance has no positive real part, so no power wave is defined on it.", scan.path)
    return np.broadcast_to(values, (len(comments), ports)).copy()
