"""A table of port positions."""

import re
import unicodedata
from pathlib import Path

import numpy as np

from em_sparse._types import RealArray
from em_sparse.errors import InputError
from em_sparse.io.cells import Columns, Row, all_rows, axis_title, is_length, length_unit, uncommented
from em_sparse.units import METRES

_NAME_HEADERS = ("port", "name", "source", "element")


def read_positions(path: Path, names: tuple[str, ...], metres_per_unit: float) -> RealArray:
    """(port, 3) metres, from columns headed x, y and z.

    A header such as "x (mm)", or a cell such as "5 mm", overrides the unit. With a port column the rows may come in any
    order. Without a header, the columns are x, y, z or port, x, y, z.
    """
    rows = all_rows(path)
    if not rows:
        raise InputError("it is empty, where a table of port, x, y and z is needed.", path)
    name_column, axes, units, below = _columns(rows, path)
    header_line = rows[max(len(rows) - len(below) - 1, 0)][0]
    width = len(rows[-len(below) - 1][1]) if len(below) < len(rows) else max(axes) + 1
    rows = [(number, cells) for number, cells in below if not cells[0].startswith("#")]
    numbers = [(line, cells[axis]) for line, cells in rows for axis in axes if axis < len(cells)]
    if any("." in cell for _, cell in numbers) and (commas := [each for each in numbers if "," in each[1]]):
        cause = f'"{commas[0][1][:40]}" has a comma, but other numbers have a point. Write them all in one way.'
        raise InputError(cause, path, commas[0][0])

    order: dict[int, int] = {}
    if name_column is None and len(rows) != len(names):
        raise InputError(f"it has {len(rows)} rows and no port column, but the patterns have {len(names)} ports.", path)
    for index, (number, cells) in enumerate(rows):
        if len(cells) <= max(*axes, name_column or 0):
            raise InputError("the row is too short.", path, number)
        if any(cells[width:]):
            raise InputError("the row has more cells than the header. Put a name with commas in quotes.", path, number)
        port = index if name_column is None else _port(cells[name_column], names, path, number)
        if port in order:
            raise InputError(f'port "{names[port]}" is listed twice.', path, number)
        order[port] = index
    columns = {axis: [cells[at] for _, cells in rows] for axis, at in zip("xyz", axes, strict=True)}
    table = Columns(path, columns, [number for number, _ in rows], header_line, units)
    positions = table.points(metres_per_unit)
    if missing := [port for port in range(len(names)) if port not in order]:
        raise InputError(f'port "{names[missing[0]]}" is not listed ({len(rows)} of {len(names)} are).', path)
    if np.abs(positions).max() > 1e12:
        raise InputError("its positions are absurdly large.", path)
    return positions[[order[port] for port in range(len(names))]] * metres_per_unit


def states_unit(path: Path) -> bool:
    """Whether a title or a cell of the table does."""
    return any(length_unit(cell) for _, cells in all_rows(path) for cell in uncommented(cells))


def _columns(rows: list[Row], path: Path) -> tuple[int | None, list[int], dict[str, str], list[Row]]:
    """The port column, the x, y and z columns, their units, and the rows under the header."""
    for index, (number, cells) in enumerate(rows):
        headers = [cell.lower() for cell in uncommented(cells)]
        found = {title[0]: (column, title[1]) for column, cell in enumerate(headers) if (title := axis_title(cell))}
        if len(found) == 3:
            below = [cell.lower().strip("[]() ") for _, cells in rows[index + 1 : index + 2] for cell in cells]
            if all(column < len(below) and below[column] in (*METRES, "-") for column, _ in found.values()):  # units
                found = {axis: (column, below[column].strip("-") or unit) for axis, (column, unit) in found.items()}
                index += 1
            name_column = next((column for column, cell in enumerate(headers) if cell.startswith(_NAME_HEADERS)), None)
            if name_column is None and len(list(filter(None, headers))) > 3:
                raise InputError('head the column of port names "port", or keep x, y and z alone.', path, number)
            units = {axis: unit for axis, (_, unit) in found.items()}
            return name_column, [found[axis][0] for axis in "xyz"], units, rows[index + 1 :]
    number, cells = next((row for row in rows if not row[1][0].startswith("#")), rows[0])
    if len(cells) not in (3, 4) or not is_length(cells[-1]):
        raise InputError("a header with the columns port, x, y and z is needed.", path, number)
    return (0 if len(cells) == 4 else None), [len(cells) - 3 + axis for axis in range(3)], {}, rows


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
