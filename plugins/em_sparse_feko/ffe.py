"""One .ffe file: blocks of r·E in peak volts, one for each request and frequency."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    Grid,
    InputError,
    Lines,
    RealArray,
    Source,
    fold,
    on_grid,
    parse_number,
    position_phase,
    rotate,
    split_numbers,
    tabulate,
    within,
)

_FIELD_COLUMNS = ["re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)"]


@dataclass(frozen=True, eq=False)
class Block:
    """`pattern` is a grid and (θ, φ, 1, 2) volts in the global frame, or None if the block was not needed."""

    configuration: str
    request: str
    frequency_hz: float
    pattern: tuple[Grid, ComplexArray] | None
    moved: bool
    line: int


def read_blocks(path: Path, source: Source) -> Iterator[Block]:
    lines, wanted_request = Lines(path, comment="**"), source.options.get("request")
    while True:
        line, keys, columns = _header(lines)
        if "rcs" in keys.get("result type", "").lower():
            raise InputError("it holds a radar cross-section, not a port's pattern.", path, line)
        if columns[:2] not in (["theta", "phi"], ["u", "v"]) or columns[2:6] != _FIELD_COLUMNS:
            raise lines.error("the columns must begin with Theta, Phi, Re(Etheta), Im(Etheta), Re(Ephi) and Im(Ephi).")
        (frequency,) = _numbers(keys, "frequency", 1, path, line)
        if frequency <= 0:
            raise InputError("the frequency must be positive.", path, line)
        counts = [_numbers(keys, f"no. of {angle} samples", 1, path, line)[0] for angle in columns[:2]]
        rows = lines.count(counts[0], "a number of samples") * lines.count(counts[1], "a number of samples")
        request, pattern, (origin, axes) = keys.get("request name", ""), None, _frame(keys, path, line)
        if source.needs(frequency) and (wanted_request is None or str(wanted_request).lower() == request.lower()):
            table = lines.table(rows, len(columns), "the pattern", keep=6)
            with within(path, line):
                grid, volts = rotate(*_gridded(table, columns[0] == "u"), axes)
            pattern = grid, volts * position_phase(grid, [frequency], origin) if origin.any() else volts.copy()
            del table, volts
        else:
            lines.skip(rows, "the pattern")
        moved = bool(origin.any() or not np.allclose(axes, np.eye(3)))
        yield Block(keys.get("configuration name", ""), request, frequency, pattern, moved, line)
        if lines.peek() is None:
            return


def _header(lines: Lines) -> tuple[int, dict[str, str], list[str]]:
    """The line of a block's header, its keys, and the names of its columns."""
    keys, columns, line = dict[str, str](), list[str](), 0
    while not lines.number and re.match(r"[^\W\d]", lines.peek() or ""):
        lines.take("a title")
    while (lines.peek() or "").startswith("#"):
        text = lines.take("a header")
        key, _, value = (part.strip() for part in text.lstrip("#").partition(":"))
        key = " ".join(key.lower().split())
        if text.startswith("##"):
            if key == "file type" and " ".join(value.lower().split()).strip(",;") != "far field":
                raise lines.error(f'the file type is "{value[:40]}", where a far field is needed.')
            continue
        line = line or lines.number
        if key.startswith(('"', "'")):  # POSTFEKO leaves no blank between some names
            columns = columns or [name.lower().replace(" ", "") for name in re.findall(r'"([^"]*)"', text)]
        else:
            keys[key] = value.rstrip(",; \t")
    if not columns:
        found = lines.take("a block's header")
        raise lines.error(
            f'a header of lines that begin with "#" should end in the names of the columns, but here is "{found[:40]}".'
            " The file may hold more rows than it promises, or be older than FEKO 6.1."
        )
    return line, keys, columns


def _numbers(keys: dict[str, str], key: str, count: int, path: Path, line: int) -> list[float]:
    text = keys.get(key, "").strip("() ")
    fields = [text.replace(",", ".")] if count == 1 and text else split_numbers(text)
    if len(fields) != count:
        raise InputError(f'the header needs "#{key.capitalize()}" with {count} number{"s" * (count > 1)}.', path, line)
    return [parse_number(field, path, line) for field in fields]


def _frame(keys: dict[str, str], path: Path, line: int) -> tuple[RealArray, RealArray]:
    """The origin and the axes of the request's workplane."""
    origin, u, v = (
        np.array(_numbers(keys, key, 3, path, line) if key in keys else usual, float)
        for key, usual in (("origin", (0, 0, 0)), ("u-vector", (1, 0, 0)), ("v-vector", (0, 1, 0)))
    )
    axes = np.array([u, v, np.cross(u, v)])
    axes /= np.maximum(np.linalg.norm(axes, axis=1, keepdims=True), 1e-300)
    if not np.allclose(axes @ axes.T, np.eye(3), atol=1e-4):
        raise InputError("its U-Vector and V-Vector are not at right angles.", path, line)
    return origin, axes


def _gridded(table: RealArray, in_uv: bool) -> tuple[Grid, ComplexArray]:
    volts = table[:, 2:].view(complex)[:, None]
    if not in_uv:
        return fold(*tabulate(table[:, 0], table[:, 1], volts))
    points = table[:, 0] + 1j * table[:, 1]
    visible = np.abs(points) <= 1
    return on_grid(np.degrees(np.arcsin(np.abs(points[visible]))), np.angle(points[visible], deg=True), volts[visible])
