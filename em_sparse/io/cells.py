"""Rows of cells, from delimited text or from a spreadsheet."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path

from em_sparse.ceilings import require_within
from em_sparse.errors import InputError, suggestion
from em_sparse.io.lines import Lines
from em_sparse.io.text import file_size, is_number, with_decimal_point

SPREADSHEETS = (".xlsx", ".xlsm")
Row = tuple[int, list[str]]

_HEAD_LINES = 400
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\S+)')


def is_numeric(cell: str) -> bool:
    return is_number(with_decimal_point(cell))


def split_cells(line: str, separator: str) -> list[str]:
    """Blanks around a cell, and the quotes that a spreadsheet adds, are dropped."""
    if separator == " ":
        return [quoted or bare for quoted, bare in _BLANK_SEPARATED.findall(line)]
    cells = line.split(separator)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != "\t"))
    return [cell.strip().strip("\ufeff\u200b\x1a") for cell in cells]


def find_separator(path: Path) -> str:
    """A tab, semicolon, bar, comma or blank: whichever parts the first rows of numbers."""
    head, lines = [line.strip() for line in Lines(path).ahead(_HEAD_LINES)], list[str]()
    for line in reversed(head):
        lines += [line[:2000]] if re.search(r"\d", line) and line[0] not in "#%!" else []
        if len(lines) == 5:
            break
    lines = lines[: len(lines) // 2 + 1]  # in a short file, the first of them may be a title

    def mostly(separator: str) -> bool:
        rows = [split_cells(line, separator) for line in lines]
        return 2 * sum(len(cells) > 1 and any(map(is_numeric, cells)) for cells in rows) > len(rows)

    # Blanks and tabs together only line the columns up.
    padded = any(re.search(r"\d +[-+]?\.?\d", line) for line in lines) and not any("," in line for line in lines)
    if found := next((mark for mark in "\t;|" if mostly(mark) and not (padded and mark == "\t")), None):
        return found
    words = [split_cells(line, " ") for line in lines]
    decimal = all(len(cells) > 1 and all(is_numeric(cell) or "," not in cell for cell in cells) for cells in words)
    return "," if mostly(",") and not decimal else " "


def text_rows(lines: Lines, separator: str) -> Iterator[Row]:
    """Blank rows are left out."""
    while ahead := lines.ahead(1):
        lines.advance(1)
        yield lines.number, split_cells(ahead[0], separator)


def sheet_rows(path: Path, sheet: str | None = None) -> Iterator[Row]:
    """The values that a workbook has stored; no formula or macro is run. Blank rows are left out."""
    import openpyxl

    file_size(path)
    try:
        with zipfile.ZipFile(path) as archive:
            require_within("file_bytes", sum(member.file_size for member in archive.infolist()), path)
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # some writers state them wrongly
            if sheet is not None and sheet not in pages:
                raise InputError(f'it has no sheet "{sheet}". {suggestion(sheet, pages)}', path)
            filled = [name for name in pages if sheet in (None, name) and _holds_a_table(pages[name])]
            if len(filled) > 1:
                cause = f"the sheets {', '.join(filled)} all hold tables. Choose with the option `sheet`, or keep one."
                raise InputError(cause, path)
            for number, values in enumerate(pages[filled[0]].iter_rows(values_only=True) if filled else (), 1):
                if any(cells := ["" if value is None else str(value).strip() for value in values]):
                    yield number, cells
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise InputError(f"it is damaged, or is not an Excel workbook ({error}).", path) from None


def _holds_a_table(page: object) -> bool:
    rows = page.iter_rows(max_row=_HEAD_LINES, values_only=True)  # type: ignore[attr-defined]
    return any(sum(is_numeric(str(value)) for value in row) > 1 for row in rows)


def all_rows(path: Path) -> list[Row]:
    """Every row of a small table."""
    require_within("text_bytes", file_size(path), path)
    return list(
        sheet_rows(path) if path.suffix.lower() in SPREADSHEETS else text_rows(Lines(path), find_separator(path))
    )


def uncommented(cells: list[str]) -> list[str]:
    """A header that a script wrote as a comment."""
    if cells and (first := cells[0].lstrip("#%!/ ")) != cells[0]:
        return [first, *cells[1:]] if first else cells[1:]
    return cells
