"""The columns of a report's CSV or of a field export, as quantities of r·E in volts and degrees."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse.plugin import InputError, RealArray, Table, parse_number, rows_by, unit_size

_TITLE = re.compile(r"(.*?)\s*(?:\[(.*?)\]|\((deg|rad|mag ang)\))?(?:\s+-\s+(.*))?", re.IGNORECASE | re.DOTALL)
_TRACE = re.compile(
    r"(?:(\w+)\(\s*)?(re|reali[sz]edgain|gain|dir(?:ectivity)?)(theta|phi|l3x|l3y|[xyz])\s*\)?(?:_\d+)?"
)
_GAIN_DECIBELS = {"db": 20, "db10": 20, "db20": 40}  # for each factor of ten in the field
_OTHER_TRACE = re.compile(r"re|(gain|dir|directivity)(total|[lr]hcp)$")
_SETTING = re.compile(r"([\w$]{1,80})\s*=\s*'([^']*)'")
_VALUE = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(\w*)")
_PARTS = {"re": "re", "im": "im", "mag": "mag", "abs": "mag", "": "mag", "db": "mag", "db20": "mag"}


@dataclass(frozen=True, eq=False)
class Trace:
    """One `part` (re, im, mag or ang) of one component, for one value of every swept variable but the angles.

    A `part` may also be "realised gain", "gain" or "directivity", whose `values` are its root.
    """

    component: str
    part: str
    frequency_hz: float | None
    variables: dict[str, str]
    theta_deg: RealArray
    phi_deg: RealArray
    values: RealArray
    file: Path
    line: int


def traces(table: Table) -> Iterator[Trace]:
    """A variable is a column, or a setting after a trace's title, as in "re(rEPhi) [mV] - Freq='2GHz' Phi='0deg'".

    The table's columns become the traces' values, and are changed.
    """
    titles = [_split(title) for title in table.header]
    sweeps: dict[str, Any] = {}
    fields = []
    for (name, unit, settings), column in zip(titles, table.columns, strict=True):
        if match := _TRACE.fullmatch(name):
            parts = _parts(match[1] or "", unit, column, table) if match[2] == "re" else _gain(match, column, table)
            fields += [(match[3], part, values, _settings(settings, table)) for part, values in parts]
        elif name == "variation":
            sweeps[name] = column
        elif name and "(" not in name and not settings and not _OTHER_TRACE.match(name) and column.ndim == 1:
            sweeps[name] = _in_own_unit(name, column, unit, table)
    others = [name for name in sweeps if name not in ("theta", "phi")]
    groups: Any = rows_by(*(sweeps[name] for name in others)) if others else [((), range(len(table.columns[0])))]
    for key, listed in groups:
        count = len(listed)
        rows = slice(listed[0], listed[-1] + 1) if listed[-1] - listed[0] < count else listed  # a slice copies nothing
        found: dict[str, Any] = {name: sweeps[name][rows] for name in ("theta", "phi") if name in sweeps}
        found |= dict(zip(others, key, strict=True))
        found |= _settings(str(found.pop("variation", "")), table)
        for component, part, values, own in fields:
            variables = found | own
            if not {"theta", "phi"} <= variables.keys():
                raise InputError("the report must give both Theta and Phi.", table.path, table.line)
            theta, phi = (np.broadcast_to(variables.pop(angle), count) for angle in ("theta", "phi"))
            frequency = variables.pop("freq", None)
            labels = {name: value if isinstance(value, str) else f"{value:g}" for name, value in variables.items()}
            yield Trace(component, part, frequency, labels, theta, phi, values[rows], table.path, table.line)


def quantities(header: Sequence[str]) -> frozenset[str]:
    """The titles of a report's traces, less their units and settings."""
    return frozenset(name for name, _, _ in map(_split, header) if _TRACE.fullmatch(name))


def _split(title: str) -> tuple[str, str, str]:
    match = _TITLE.fullmatch(title[:2000].strip())
    assert match is not None
    return match[1].lower(), (match[2] or match[3] or "").strip().lower(), match[4] or ""


def _settings(text: str, table: Table) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name, value in _SETTING.findall(text):
        if (name := name.lower()) in ("theta", "phi", "freq"):
            number, unit = match.groups() if (match := _VALUE.fullmatch(value.strip())) else (value, "")
            number = np.array(parse_number(number.replace(",", "."), table.path, table.line))
            value = float(_in_own_unit(name, number, unit.lower() or ("hz" if name == "freq" else ""), table))
        settings[name] = value
    return settings


def _in_own_unit(name: str, column: Any, unit: str, table: Table) -> Any:
    """Degrees or hertz."""
    if name not in ("theta", "phi", "freq"):
        return column if column.dtype.kind != "c" else column.real
    size = unit_size(unit, "Hz") if name == "freq" else {"deg": 1.0, "rad": 180 / np.pi}.get(unit)
    if size is None:
        raise InputError(f'"{unit}" is not a known unit of {name}.', table.path, table.line)
    if column.dtype.kind != "f" or not np.isfinite(column).all():
        raise InputError(f"the column of {name} needs a number in every row.", table.path, table.line)
    return np.multiply(column, size, out=column)


def _gain(title: re.Match[str], column: Any, table: Table) -> Iterator[tuple[str, RealArray]]:
    """Other functions of a gain, such as one that normalises it, are passed over."""
    part, function = {"r": "realised gain", "g": "gain", "d": "directivity"}[title[2][0]], title[1] or "mag"
    if column.dtype.kind != "f" or column.ndim != 1:
        raise InputError(f"a column of {part} does not hold plain numbers.", table.path, table.line)
    if function in _GAIN_DECIBELS:
        yield part, np.power(10, np.divide(column, _GAIN_DECIBELS[function], out=column), out=column)
    elif function in ("mag", "abs", "re"):
        yield part, np.sqrt(_positive(column, f"the {part}", table), out=column)


def _positive(column: RealArray, what: str, table: Table) -> RealArray:
    if np.any(column < 0):
        cause = (
            f"{what} is {np.nanmin(column):g} in one row, but its title does not say dB, and no magnitude is negative."
        )
        raise InputError(f"{cause} Correct the title, or export the report again.", table.path, table.line)
    return column


def _parts(function: str, unit: str, column: Any, table: Table) -> Iterator[tuple[str, RealArray]]:
    """The column is converted in place."""
    if column.dtype.kind != "f" or (column.ndim == 2) != (unit == "mag ang"):
        raise InputError("a column of rE does not hold the numbers that its title promises.", table.path, table.line)
    if unit == "mag ang":
        yield from (("mag", _positive(column[:, 0], "rE", table)), ("ang", np.degrees(column[:, 1], out=column[:, 1])))
    elif match := re.fullmatch(r"(?:c?ang|arg)(?:_(deg|rad))?(?:_val)?", function):
        yield "ang", column if (unit or match[1]) == "deg" else np.degrees(column, out=column)
    elif function.startswith("db") and function in _PARTS:
        yield "mag", np.power(10, np.divide(column, 20, out=column), out=column)
    elif function in _PARTS and (size := unit_size(unit or "v", "V")) is not None:
        column *= size
        yield _PARTS[function], _positive(column, "rE", table) if _PARTS[function] == "mag" else column
    else:
        cause = f'"{function}" of rE in [{unit}] is not read. Report re and im of rETheta and rEPhi.'
        raise InputError(cause, table.path, table.line)
