"""A table of port positions."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from em_sparse._types import RealArray
from em_sparse.errors import InputError
from em_sparse.io.cells import Row, all_rows, is_numeric, uncommented
from em_sparse.io.text import parse_number, with_decimal_point
from em_sparse.units import METRES

_NAME_HEADERS = ("port", "name", "source", "element")
_AXIS_HEADER = re.compile(r"([xyz])(?:[\s_]*[\[(]?\s*(\w+)\s*[\])]?)?")


def read_positions(path: Path, names: tuple[str, ...], metres_per_unit: float) -> RealArray:
    """(port, 3) metres, from columns headed x, y and z. With a port column the rows may come in any order.

    A header such as "x (mm)" overrides the unit. Without a header, the columns are x, y, z or port, x, y, z.
    """
    rows = [(number, cells) for number, cells in all_rows(path) if any(cells)]
    if not rows:
        raise InputError("it is empty, where a table of port, x, y and z is needed.", path)
    name_column, axes, scales, below = _columns(rows, metres_per_unit, path)
    width = len(rows[-len(below) - 1][1]) if len(below) < len(rows) else max(axes) + 1
    rows = [(number, cells) for number, cells in below if not cells[0].startswith("#")]
    numbers = [(line, cells[axis]) for line, cells in rows for axis in axes if axis < len(cells)]
    if any("." in cell for _, cell in numbers) and (commas := [each for each in numbers if "," in each[1]]):
        cause = f'"{commas[0][1][:40]}" has a comma, but other numbers have a point. Write them all in one way.'
        raise InputError(cause, path, commas[0][0])

    positions = np.full((len(names), 3), np.nan)
    if name_column is None and len(rows) != len(names):
        raise InputError(f"it has {len(rows)} rows and no port column, but the patterns have {len(names)} ports.", path)
    for index, (number, cells) in enumerate(rows):
        if len(cells) <= max(*axes, name_column or 0):
            raise InputError("the row is too short.", path, number)
        if any(cells[width:]):
            raise InputError("the row has more cells than the header. Put a name with commas in quotes.", path, number)
        port = index if name_column is None else _port(cells[name_column], names, path, number)
        if not np.isnan(positions[port, 0]):
            raise InputError(f'port "{names[port]}" is listed twice.', path, number)
        positions[port] = [parse_number(with_decimal_point(cells[axis]), path, number) for axis in axes]
    if len(missing := np.flatnonzero(np.isnan(positions[:, 0]))):
        raise InputError(f'port "{names[missing[0]]}" is not listed ({len(rows)} of {len(names)} are).', path)
    if np.abs(positions).max() > 1e12:
        raise InputError("its positions are absurdly large.", path)
    return positions * scales


def _columns(
    rows: list[Row], metres_per_unit: float, path: Path
) -> tuple[int | None, list[int], list[float], list[Row]]:
    """The port column, the x, y and z columns, the metres in each one's unit, and the rows under the header."""
    for index, (number, cells) in enumerate(rows):
        headers = [cell.lower().replace("µ", "u").replace("μ", "u") for cell in uncommented(cells)]
        found = {
            match[1]: (column, match[2])
            for column, cell in enumerate(headers)
            if (match := _AXIS_HEADER.fullmatch(cell[:80]))
        }
        if len(found) == 3:
            below = [cell.lower().strip("[]() ") for _, cells in rows[index + 1 : index + 2] for cell in cells]
            if all(column < len(below) and below[column] in (*METRES, "-") for column, _ in found.values()):  # units
                found = {axis: (column, below[column].strip("-") or unit) for axis, (column, unit) in found.items()}
                index += 1
            if unknown := [unit for _, unit in found.values() if unit and unit not in METRES]:
                raise InputError(f'"{unknown[0]}" is not a known unit. Use one of: {", ".join(METRES)}.', path, number)
            name_column = next((column for column, cell in enumerate(headers) if cell.startswith(_NAME_HEADERS)), None)
            if name_column is None and len(list(filter(None, headers))) > 3:
                raise InputError('head the column of port names "port", or keep x, y and z alone.', path, number)
            scales = [METRES.get(found[axis][1], metres_per_unit) for axis in "xyz"]
            return name_column, [found[axis][0] for axis in "xyz"], scales, rows[index + 1 :]
    number, cells = next((row for row in rows if not row[1][0].startswith("#")), rows[0])
    if len(cells) not in (3, 4) or not is_numeric(cells[-1]):
        raise InputError("a header with the columns port, x, y and z is needed.", path, number)
    return (0 if len(cells) == 4 else None), [len(cells) - 3 + axis for axis in range(3)], [metres_per_unit] * 3, rows


def _port(name: str, names: tuple[str, ...], path: Path, line: int) -> int:
    if name in names:
        return names.index(name)
    alike = [port for port, known in enumerate(names) if _plain(known) == _plain(name)]
    if len(alike) != 1:
        raise InputError(f'the patterns have no port "{name}". Theirs are named like "{names[0]}".', path, line)
    return alike[0]


def _plain(name: str) -> str:
    """A spreadsheet may turn 01 into 1 or 1.0, and our own tables guard a name with an apostrophe."""
    name = unicodedata.normalize("NFC", name).casefold().removeprefix("'")
    return match[1] if (match := re.fullmatch(r"0*([0-9]+)(?:[.,]0*)?", name[:200])) else name
