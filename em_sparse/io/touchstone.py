"""Touchstone files, read by scikit-rf once they have been checked and put into a form that it reads rightly."""

import io
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.errors import InputError
from em_sparse.io.text import is_number, parse_number, read_text, require_whole_last_number, split_numbers

_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))  # each default comes first
_NAME_COMMENTS = (
    re.compile(r"port\s*\[(\d+)\]\s*=\s*(.+)", re.IGNORECASE),
    re.compile(r"touchstone port\s*(\d+)\s*=\s*\D*?port\s*(\d+)(?:.*\bmode\s*(\d+))?.*", re.IGNORECASE),
)
_KEYWORD = re.compile(r"\[([^\]]*)\](.*)")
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


@dataclass
class _Contents:
    """What a file's lines say, before any of it is interpreted."""

    options: list[str] = field(default_factory=list)
    option_line: int | None = None
    keywords: dict[str, tuple[str, int]] = field(default_factory=dict)
    references: list[float] = field(default_factory=list)
    rows: list[tuple[int, list[float]]] = field(default_factory=list)
    impedances: list[list[float]] = field(default_factory=list)  # HFSS's comments, one for each frequency
    names: dict[int, str] = field(default_factory=dict)


def read_touchstone(path: Path) -> Touchstone:
    # skrf.Network(path) would try to unpickle the file, which could run code. Its Touchstone class only parses.
    from skrf.io.touchstone import Touchstone as Parser
    from skrf.network import y2s, z2s

    contents = _scan(path)
    ports = _port_count(contents, path)
    layout = contents.keywords.get("matrix format", ("full", 0))[0].lower()
    if layout not in ("full", "upper", "lower"):
        raise InputError("[Matrix Format] must be Full, Upper or Lower.", path, contents.keywords["matrix format"][1])
    records = _records(contents, ports, 1 + (2 * ports**2 if layout == "full" else ports * (ports + 1)), path)
    unit, parameter, notation, resistances = _options(contents, path)
    impedances = _impedances(contents, resistances, (len(records), ports), path)

    # Every matrix goes through as S, since scikit-rf misreads version 1 Y-parameters.
    natural = layout != "full" or "12_21" in contents.keywords.get("two-port data order", ("", 0))[0]
    text = io.StringIO(
        f"[Version] 2.0\n# {unit} s {notation} r 50\n[Number of Ports] {ports}\n[Matrix Format] {layout}\n"
        f"[Two-Port Data Order] {'12_21' if natural else '21_12'}\n[Network Data]\n"
        + "".join(" ".join(map(repr, record)) + "\n" for record in records)
    )
    text.name = "checked.ts"
    with np.errstate(all="ignore"):
        parsed = Parser(text)
        matrices = parsed.s
        if parameter != "s" and np.isfinite(matrices).all():
            if "version" not in contents.keywords:  # version 1 stores them normalised
                matrices = matrices * np.sqrt(impedances[:, :, None] * impedances[:, None]) ** (
                    1 if parameter == "z" else -1
                )
            try:
                matrices = (z2s if parameter == "z" else y2s)(matrices, impedances)
            except np.linalg.LinAlgError:
                matrices = matrices * np.nan
    if not np.isfinite(matrices).all() or not np.isfinite(parsed.f).all():
        raise InputError("its numbers give S-parameters that are not finite.", path)
    named = set(contents.names) == set(range(1, ports + 1))
    names = tuple(contents.names[number + 1] for number in range(ports)) if named else ()
    return Touchstone(path, parsed.f, matrices, impedances, names, contents.option_line)


def _scan(path: Path) -> _Contents:
    contents, section, in_impedances = _Contents(), "network data", False
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines, 1):
        text, _, comment = (part.strip(" \t\x1a") for part in line.partition("!"))
        if not text:
            in_impedances = _note_comment(contents, comment, in_impedances, path, number) if comment else in_impedances
            continue
        in_impedances = False
        if match := _KEYWORD.fullmatch(text):
            keyword, text = " ".join(match[1].lower().split()), match[2].strip()
            if section == "begin information" and keyword != "end information":
                continue
            if keyword == "mixed-mode order":
                raise InputError(
                    "mixed-mode data do not match patterns of single ports. Export them single-ended.", path, number
                )
            contents.keywords[keyword] = text, number
            section = "network data" if keyword in (*_SETTINGS, "end information") else keyword
            if keyword != "reference":
                continue
        if text.startswith("#"):
            if contents.option_line is None:
                contents.options, contents.option_line = text[1:].lower().split(), number
        elif section == "reference":
            contents.references += [parse_number(each, path, number) for each in split_numbers(text)]
        elif section == "network data" and (fields := split_numbers(text)):
            contents.rows.append((number, [parse_number(each, path, number) for each in fields]))
    if len(contents.rows) > 3 and contents.rows[-1][0] == len(lines):
        require_whole_last_number([lines[number - 1] for number, _ in contents.rows[-4:]], path, len(lines))
    return contents


def _note_comment(contents: _Contents, comment: str, in_impedances: bool, path: Path, number: int) -> bool:
    """Keep port names and HFSS's port impedances. Returns whether the next comment may go on with the impedances."""
    for pattern in _NAME_COMMENTS:
        if match := pattern.fullmatch(comment):
            port, name, *mode = match.groups()
            contents.names[int(port)] = name if mode in ([], [None], ["1"]) else f"{name}({mode[0]})"
    begins = re.match(r"port impedance", comment, re.IGNORECASE)
    fields = split_numbers(comment[begins.end() :] if begins else comment)
    if not (contents.rows and (begins or in_impedances) and fields and all(map(is_number, fields))):
        return False
    if begins:
        contents.impedances.append([])
    contents.impedances[-1] += [parse_number(each, path, number) for each in fields]
    return True


def _port_count(contents: _Contents, path: Path) -> int:
    stated, line = contents.keywords.get("number of ports", ("", None))
    if not stated and (match := re.fullmatch(r"\.[syz](\d+)p", path.suffix.lower())):
        stated = match[1]
    if not re.fullmatch(r"0*[1-9][0-9]{0,5}", stated):
        raise InputError(
            "the number of ports is unknown: it needs a name like array.s16p, or [Number of Ports].", path, line
        )
    return int(stated)


def _records(contents: _Contents, ports: int, size: int, path: Path) -> list[list[float]]:
    """Each frequency with its matrix. One must begin on a new line, which shows where a row is short or long."""
    records: list[list[float]] = []
    began = 0
    for number, values in contents.rows:
        if not records or len(records[-1]) == size:
            if records and values[0] <= records[-1][0]:
                if ports == 2 and len(values) == 5:
                    break  # noise parameters
                raise InputError(
                    f"the frequency does not rise here. Is this really a file of {ports} ports?", path, number
                )
            records.append([])
            began = number
        records[-1] += values
        if len(records[-1]) > size or (len(records[-1]) % 2 == 0 and len(values) > 1):
            cause = f"the numbers from line {began} on do not form a frequency and a matrix of {ports} ports"
            raise InputError(f"{cause}: a row is short or long, or the file has another number of ports.", path, number)
    if not records:
        raise InputError("it holds no network data.", path)
    if len(records[-1]) < size:
        cause = f"the last frequency has {len(records[-1]) - 1} numbers, where {ports} ports need {size - 1}."
        raise InputError(f"{cause} The file was cut short, or has another number of ports.", path, contents.rows[-1][0])
    stated, line = contents.keywords.get("number of frequencies", (str(len(records)), 0))
    if stated != str(len(records)):
        raise InputError(f"it promises {stated} frequencies but holds {len(records)}.", path, line)
    return records


def _options(contents: _Contents, path: Path) -> tuple[str, str, str, list[float]]:
    words, line = contents.options, contents.option_line
    if line is None:
        raise InputError('it has no option line, such as "# GHz S MA R 50".', path)
    unit, parameter, notation = (next((word for word in words if word in kind), kind[0]) for kind in _OPTIONS)
    rest = [word for word in words if word not in (unit, parameter, notation, "r")]
    if parameter in ("g", "h"):
        raise InputError("hybrid parameters are not read. Export S-parameters.", path, line)
    return unit, parameter, notation, [parse_number(word.replace(",", "."), path, line) for word in rest] or [50.0]


def _impedances(contents: _Contents, resistances: list[float], shape: tuple[int, int], path: Path) -> ComplexArray:
    """HFSS's comments override [Reference], which overrides the option line."""
    frequencies, ports = shape
    values = np.array(contents.references or resistances, complex)
    if contents.impedances:
        sizes = set(map(len, contents.impedances))
        if len(contents.impedances) != frequencies or sizes not in ({2 * ports}, {2 * ports**2}):
            raise InputError("its Port Impedance comments do not give every port at every frequency.", path)
        values = np.array(contents.impedances).view(complex)
        values = values if values.shape[1] == ports else values[:, :: ports + 1]
    elif len(values) not in (1, ports):
        raise InputError(f"it gives {len(values)} reference impedances for {ports} ports.", path, contents.option_line)
    if np.any(values.real <= 1e-6 * np.abs(values)):
        raise InputError("a port's impedance has no positive real part, so no power wave is defined on it.", path)
    return np.broadcast_to(values, shape).copy()
