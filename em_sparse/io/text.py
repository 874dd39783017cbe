"""Text files as people save them, with line numbers for messages."""

import codecs
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from em_sparse._types import RealArray
from em_sparse.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?", re.ASCII)


def read_text(path: Path, most_bytes: int = -1) -> str:
    """A file's text, or its beginning, with line ends as "\\n". Text that is not Unicode is read as Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes)
    except FileNotFoundError:
        raise InputError("there is no such file.", path) from None
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.", path) from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    start = data[:200]
    if encoding == "utf-8" and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, final=most_bytes < 0)
    except UnicodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def split_numbers(text: str) -> list[str]:
    """The fields of a row of numbers, which blanks, semicolons or commas may separate.

    A comma between digits is a decimal comma if something else separates the fields and no number has a point.
    """
    fields = text.replace("−", "-").replace(";", " ").replace('"', " ").split()
    if "," in text and len(fields) > 1 and all(map(_DECIMAL_COMMA.fullmatch, fields)):
        return [field.replace(",", ".") for field in fields]
    return " ".join(fields).replace(",", " ").split()


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def parse_number(field: str, path: Path, line: int | None) -> float:
    """A finite number, in C's or Fortran's notation."""
    if not is_number(field):
        raise InputError(f'"{field[:40]}" is not a number.', path, line)
    value = float(field.lower().replace("d", "e"))
    if not math.isfinite(value):
        raise InputError(f'"{field}" stands where a finite number is needed. Export the data again.', path, line)
    return value


class Lines:
    """A cursor over a text file, which passes over blank lines and comments."""

    def __init__(self, path: Path, comment: str | None = None) -> None:
        self.path, self._comment = path, comment
        self._lines = read_text(path).split("\n")
        self.number = 0  # of the line last taken, counted from 1

    def __iter__(self) -> Iterator[str]:
        while self.peek() is not None:
            yield self.take("a line")

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, self.number or None)

    def _content(self, index: int) -> str:
        line = self._lines[index]
        line = (line.partition(self._comment)[0] if self._comment else line).strip()
        return line if line.strip(",; \t\x1a") else ""

    def _next(self) -> int | None:
        return next((index for index in range(self.number, len(self._lines)) if self._content(index)), None)

    def peek(self) -> str | None:
        """The next line, or None at the end."""
        return None if (index := self._next()) is None else self._content(index)

    def take(self, what: str) -> str:
        if (index := self._next()) is None:
            raise self.error(f"the file ends where {what} should follow. It is empty or was cut short.")
        self.number = index + 1
        return self._content(index)

    def numbers(self, count: int, what: str) -> list[float]:
        """The next line, which must hold `count` numbers."""
        line = self.take(what)
        fields = split_numbers(line)
        if count == 1 and _DECIMAL_COMMA.fullmatch(line):
            fields = [line.replace(",", ".")]
        if len(fields) != count:
            cut = " The file was cut short." if len(fields) < count and self.peek() is None else ""
            raise self.error(f'{what} should be {count} number{"s" * (count > 1)}, but the line is "{line[:60]}".{cut}')
        return [parse_number(field, self.path, self.number) for field in fields]

    def count(self, value: float, what: str) -> int:
        """A number from the last line that counts something."""
        if value < 1 or value != int(value):
            raise self.error(f"{what} must be a whole number of 1 or more, not {value:g}.")
        return int(value)

    def table(self, rows: int, columns: int, what: str) -> RealArray:
        """The next `rows` lines of finite numbers."""
        first = self._next()
        if first is None or first + rows > len(self._lines):
            held = sum(1 for _ in self)
            raise self.error(f"the file ends after {held} of the {rows} rows of {what}. It was cut short.")
        values = _clean_table(self._lines[first : first + rows])
        if values is not None and values.shape == (rows, columns):
            self.number = first + rows
        else:
            values = np.array([self.numbers(columns, f"row {row + 1} of the {rows} of {what}") for row in range(rows)])
        if self.number == len(self._lines) and rows > 3:
            require_whole_last_number(self._lines[-4:], self.path, self.number)
        return values


def require_whole_last_number(last_lines: list[str], path: Path, line: int) -> None:
    """Refuse a file that stops within a number: with no line end, and short of the format of the lines before."""
    ends = [re.search(r"\.?\d*([eE][+-]?\d*)?$", text.rstrip()) for text in last_lines]
    *earlier, last = (re.sub(r"[\d+-]", "0", end[0]) if end else "" for end in ends)
    if len(set(earlier)) == 1 and "e" in earlier[0].lower() and len(last) < len(earlier[0]):
        raise InputError("the file ends in the middle of a number. It was cut short.", path, line)


def _clean_table(lines: list[str]) -> RealArray | None:
    try:
        values = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def natural_key(text: str) -> list[str | int]:
    """Sorts port10 after port9."""
    return [int(part) if index % 2 else part.casefold() for index, part in enumerate(re.split(r"([0-9]{1,99})", text))]


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else text


def find_file(folder: Path, name: str) -> Path:
    """The file that `name` means from `folder`, even if it was written on Windows, in any letter case.

    If there is none, the path as it was written.
    """
    plain = folder / name
    if plain.exists():
        return plain
    path = Path(folder, name.replace("\\", "/"))
    found = Path(path.anchor)
    for part in path.parts[bool(path.anchor) :]:
        if not (found / part).exists():
            twins = (
                [each for each in found.iterdir() if each.name.casefold() == part.casefold()] if found.is_dir() else []
            )
            if len(twins) != 1:
                return path
            part = twins[0].name
        found /= part
    return found
