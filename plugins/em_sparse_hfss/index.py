"""The list of an export's sources: HFSS's index .txt or metadata .xml, or PyAEDT's JSON."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from em_sparse.plugin import InputError, Lines, Source, parse_frequency, parse_number, read_text

_MARKS = {  # richest first
    ".xml": re.compile(r"<ElementPatterns"),
    ".json": re.compile(r'"element_pattern"'),
    ".txt": re.compile(r"source\s*name[\s,;]+file\s*name", re.IGNORECASE),
}
_ROW = re.compile(r"(.+?)\s+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)")


@dataclass(frozen=True)
class Entry:
    """One source. Its pattern's phase refers to `position`, in metres. `incident_watts` is by frequency, if stated."""

    name: str
    file: str
    position: tuple[float, ...] | None
    line: int | None = None
    incident_watts: dict[float, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Index:
    path: Path
    entries: tuple[Entry, ...]
    touchstone: str = ""


def indexes_in(source: Source) -> list[Path]:
    """The index files among the source's files, the richest kind first."""
    return [
        path
        for suffix, mark in _MARKS.items()
        for path in source.files(suffix)
        if mark.search(read_text(path, 1 << 16))
    ]


def find_index(source: Source) -> Path | None:
    return next(iter(indexes_in(source)), None)


def read_index(path: Path) -> Index:
    index = {".xml": _read_xml, ".json": _read_json}.get(path.suffix.lower(), _read_txt)(path)
    if not index.entries:
        raise InputError("it lists no sources.", path)
    for what in ("name", "file"):
        seen = set()
        for entry in index.entries:
            if (value := getattr(entry, what)) in seen:
                raise InputError(f'the {what} "{value}" is listed twice.', path, entry.line)
            seen.add(value)
    return index


def _read_txt(path: Path) -> Index:
    lines, entries = Lines(path), []
    while not _MARKS[".txt"].search(lines.take('the header "Source Name  File Name  X  Y  Z"')):
        pass
    for line in lines:
        if len(line) > 2000:
            raise lines.error("the row is far too long.")
        cells = [cell.strip() for cell in re.split(r"[\t;]", line) if cell.strip()]
        if len(cells) != 5:
            # A source's name may hold blanks, and so may the base name of the files, which is the index's own.
            match = re.fullmatch(
                rf"(.+?)\s+({re.escape(path.stem)}_\d+)\s+(\S+)\s+(\S+)\s+(\S+)", line
            ) or _ROW.fullmatch(line)
            if match is None:
                raise lines.error("a row needs a source name, a file name, and X, Y and Z.")
            cells = list(match.groups())
        position = tuple(
            parse_number(cell.replace(",", ".").replace("−", "-"), path, lines.number) for cell in cells[2:]
        )
        entries.append(Entry(cells[0], cells[1], position, lines.number))
    return Index(path, tuple(entries))


def _read_xml(path: Path) -> Index:
    root, lines = _parse_xml(path)
    entries = []
    for source in root.iterfind(".//ElementPatterns/Source"):
        line = lines[source]
        name, file, location = source.get("name"), source.findtext("Filename"), source.findtext("ReferenceLocation")
        if not name or not file or not location:
            raise InputError("a Source needs a name, a Filename and a ReferenceLocation.", path, line)
        powers = {
            power.get("Freq", ""): power.findtext("IncidentPower") for power in source.iterfind("PowerInfo/Power")
        }
        entries.append(_entry(name, file.strip(), location.split(","), powers, path, line))
    return Index(path, tuple(entries), root.findtext(".//TouchstoneInfo/Filename", "").strip())


def _parse_xml(path: Path) -> tuple[Element, dict[Element, int]]:
    """The tree, and each element's line. A DOCTYPE is refused, since entities could pull in other files."""
    parser, builder, lines = expat.ParserCreate(), TreeBuilder(), {}

    def start(tag: str, attributes: dict[str, str]) -> None:
        lines[builder.start(tag, attributes)] = parser.CurrentLineNumber

    def refuse(*_: object) -> None:
        raise InputError(
            "it has a DOCTYPE, which HFSS never writes and which is not read.", path, parser.CurrentLineNumber
        )

    parser.StartElementHandler, parser.EndElementHandler = start, builder.end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse
    try:
        parser.Parse(read_text(path), True)
    except (LookupError, UnicodeError):
        raise InputError("this is not valid XML.", path) from None
    except expat.ExpatError as error:
        raise InputError(f"this is not valid XML: {expat.ErrorString(error.code)}.", path, error.lineno) from None
    return builder.close(), lines


def _read_json(path: Path) -> Index:
    text = read_text(path)
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"this is not valid JSON: {error.msg}.", path, error.lineno) from None
    except (RecursionError, ValueError):
        raise InputError("this is not valid JSON.", path) from None
    if not isinstance(document, dict) or not isinstance(sources := document.get("element_pattern"), dict):
        raise InputError('it has no "element_pattern" table. Give the index .txt or the metadata .xml instead.', path)
    entries = []
    for name, source in sources.items():
        place = text.find(json.dumps(name, ensure_ascii=False), text.find('"element_pattern"'))
        line = text.count("\n", 0, place) + 1 if place >= 0 else None
        source = source if isinstance(source, dict) else {}
        file, location, powers = source.get("file_name"), source.get("location"), source.get("incident_power") or {}
        if not (isinstance(file, str) and isinstance(location, list) and isinstance(powers, dict)):
            raise InputError(
                f'"{name}" needs a file_name, a location, and incident_power by frequency or null.', path, line
            )
        entries.append(_entry(name, file, location, powers, path, line))
    return Index(path, tuple(entries), str(document.get("touchstone_file") or ""))


def _entry(name: str, file: str, location: list[Any], powers: dict[str, Any], path: Path, line: int | None) -> Entry:
    if len(location) != 3:
        raise InputError(f'the location of "{name}" needs three numbers.', path, line)
    watts = {}
    for frequency, power in powers.items():
        if power is not None:
            value = parse_number(str(power).strip(), path, line)
            try:
                watts[parse_frequency(frequency)] = value
            except ValueError as error:
                raise InputError(str(error), path, line) from None
            if value <= 0:
                raise InputError(f'the incident power of "{name}" must be positive, not {value:g}.', path, line)
    return Entry(name, file, tuple(parse_number(str(each).strip(), path, line) for each in location), line, watts)
