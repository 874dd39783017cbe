"""A table of port positions."""

import csv
import re
from pathlib import Path

import numpy as np

from em_sparse._types import RealArray
from em_sparse.errors import InputError
from em_sparse.io.text import is_number, parse_number, read_text
from em_sparse.units import METRES

_NAME_HEADERS = ("port", "name", "source", "element")
_AXIS_HEADER = re.compile(r"([xyz])(?:[\s_]*[\[(]?\s*(\w+)\s*[\])]?)?")


def read_positions(path: Path, names: tuple[str, ...], metres_per_unit: float) -> RealArray:
    """(port, 3) metres, from columns headed x, y and z. With a port column the rows may come in any order.

    A header such as "x (mm)" overrides the unit. Without a header, the columns are x, y, z or port, x, y, z.
    """
    lines = [(number, line) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip(' \t,;"\x1a')]
    lines = [(number, line) for number, line in lines if not line.lstrip().startswith("#")]
    if not lines:
        raise InputError("it is empty, where a table of port, x, y and z is needed.", path)
    separator = next((mark for mark in "\t;," if lines[-1][1].count(mark) >= 2), " ")
    rows = [(number, _cells(line, separator)) for number, line in lines]
    name_column, axes, scales, rows = _columns(rows, metres_per_unit, path)

    positions = np.full((len(names), 3), np.nan)
    if name_column is None and len(rows) != len(names):
        raise InputError(f"it has {len(rows)} rows and no port column, but the patterns have {len(names)} ports.", path)
    for index, (number, cells) in enumerate(rows):
        if len(cells) <= max(*axes, name_column or 0):
            raise InputError("the row is too short.", path, number)
        port = index if name_column is None else _port(cells[name_column], names, path, number)
        if not np.isnan(positions[port, 0]):
            raise InputError(f'port "{names[port]}" is listed twice.', path, number)
        positions[port] = [parse_number(_plain(cells[axis], separator), path, number) for axis in axes]
    if len(missing := np.flatnonzero(np.isnan(positions[:, 0]))):
        raise InputError(f'port "{names[missing[0]]}" is not listed ({len(rows)} of {len(names)} are).', path)
    return positions * scales


def _cells(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"))]


def _plain(cell: str, separator: str) -> str:
    return cell.replace("−", "-") if separator == "," else cell.replace("−", "-").replace(",", ".")


def _columns(
    rows: list[tuple[int, list[str]]], metres_per_unit: float, path: Path
) -> tuple[int | None, list[int], list[float], list[tuple[int, list[str]]]]:
    """The port column, the x, y and z columns, the metres in each one's unit, and the rows under the header."""
    for index, (number, cells) in enumerate(rows):
        headers = [cell.lower() for cell in cells]
        found = {
            match[1]: (column, match[2])
            for column, cell in enumerate(headers)
            if (match := _AXIS_HEADER.fullmatch(cell))
        }
        if len(found) == 3:
            if unknown := [unit for _, unit in found.values() if unit and unit not in METRES]:
                raise InputError(f'"{unknown[0]}" is not a known unit. Use one of: {", ".join(METRES)}.', path, number)
            name_column = next((column for column, cell in enumerate(headers) if cell.startswith(_NAME_HEADERS)), None)
            if name_column is None and len(list(filter(None, headers))) > 3:
                raise InputError('head the column of port names "port", or keep x, y and z alone.', path, number)
            scales = [METRES.get(found[axis][1], metres_per_unit) for axis in "xyz"]
            return name_column, [found[axis][0] for axis in "xyz"], scales, rows[index + 1 :]
    number, cells = rows[0]
    if len(cells) not in (3, 4) or not is_number(_plain(cells[-1], ";")):
        raise InputError("a header with the columns port, x, y and z is needed.", path, number)
    return (0 if len(cells) == 4 else None), [len(cells) - 3 + axis for axis in range(3)], [metres_per_unit] * 3, rows


def _port(name: str, names: tuple[str, ...], path: Path, line: int) -> int:
    if name in names:
        return names.index(name)
    alike = [port for port, known in enumerate(names) if known.casefold() == name.casefold()]
    if len(alike) != 1:
        raise InputError(f'the patterns have no port "{name}". Theirs are named like "{names[0]}".', path, line)
    return alike[0]
