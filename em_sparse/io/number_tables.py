"""Small tables with named columns: sites, masks, desired patterns and near fields."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from em_sparse._types import RealArray
from em_sparse.errors import InputError
from em_sparse.io.text import parse_number, read_text

_UNITLESS = re.compile(r"[\s_]*[\[(]\s*(deg|degrees|°|db)\s*[\])]$")


@dataclass(frozen=True, eq=False)
class Columns:
    """The cells of each column that was asked for and found, and the line of each row."""

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    header_line: int

    def numbers(self, name: str, *, gaps: bool = False) -> RealArray:
        """With `gaps`, an empty cell is NaN."""
        if name not in self.columns:
            raise InputError(f'the column "{name}" is missing.', self.path, self.header_line)
        cells = zip(self.columns[name], self.lines, strict=True)
        return np.array([np.nan if gaps and not cell else parse_number(cell, self.path, line) for cell, line in cells])

    def stacked(self, *names: str) -> RealArray:
        return np.column_stack([self.numbers(name) for name in names])


def read_columns(path: Path, needed: tuple[str, ...], optional: tuple[str, ...] = ()) -> Columns:
    """Under the first line that names all the needed columns, and two in all. Titles and blank rows are passed over."""
    lines = [(n, line) for n, line in enumerate(read_text(path).split("\n"), 1) if line.strip(' \t,;"\x1a')]
    for index, (number, line) in enumerate(lines):
        separator = next((mark for mark in "\t;," if mark in line), " ")
        names = [_UNITLESS.sub("", cell.lower()).replace(" ", "_") for cell in _cells(line.lstrip("# "), separator)]
        names = [f"{name}_db" if f"{name}_db" in (*needed, *optional) else name for name in names]
        found = {name: names.index(name) for name in (*needed, *optional) if name in names}
        if len(found) < 2 or not found.keys() >= set(needed):
            continue
        rows = [(n, _cells(text, separator)) for n, text in lines[index + 1 :] if not text.lstrip().startswith("#")]
        if not rows:
            raise InputError("there are no rows under this header.", path, number)
        for row_number, cells in rows:
            if any(cells[len(names) :]) or (separator == " " and len(cells) < len(names)):
                raise InputError(f"the row has {len(cells)} cells, and the header {len(names)}.", path, row_number)
        columns = {name: [_plain(name, cells[at:], separator) for _, cells in rows] for name, at in found.items()}
        return Columns(path, columns, [row_number for row_number, _ in rows], number)
    wanted = ", ".join(needed) or f"two or more of {', '.join(optional)}"
    raise InputError(
        f"no line names the columns {wanted}. Lengths are in the spec's unit.", path, lines[0][0] if lines else None
    )


def _cells(line: str, separator: str) -> list[str]:
    reader = csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=separator != "\t")
    return [cell.strip() for cell in next(reader, [])]


def _plain(name: str, cells: list[str], separator: str) -> str:
    cell = cells[0] if cells else ""
    if name == "port":
        return cell
    return cell.replace("−", "-") if separator == "," else cell.replace("−", "-").replace(",", ".")
