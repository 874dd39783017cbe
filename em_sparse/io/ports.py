"""Patterns read one port at a time, put together as an array."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.array import Origin
from em_sparse.antenna.grid import Grid
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.units import FREE_SPACE_OHMS, format_frequency, same_frequency, wavenumber


@dataclass(frozen=True, eq=False, kw_only=True)
class PortPattern:
    """One port's (θ, φ, frequency, 2) `field`, in the product's conventions. `file` and `line` serve messages."""

    name: str
    grid: Grid
    field: ComplexArray
    frequencies_hz: tuple[float, ...]
    file: Path
    line: int | None = None


def gain_scale(incident_watts: RealArray | float) -> RealArray:
    """The factor that takes r·E, in peak volts, to the field whose square is realised gain: √(2π / (η P))."""
    return np.sqrt(2 * np.pi / (FREE_SPACE_OHMS * np.asarray(incident_watts)))


def position_phase(grid: Grid, frequencies_hz: Iterable[float], position: RealArray) -> ComplexArray:
    """exp(+jk û·r) as (θ, φ, frequency, 1): it refers a pattern to the global origin instead of `position`."""
    wavenumbers = np.array([wavenumber(frequency) for frequency in frequencies_hz])
    return np.exp(1j * np.outer(grid.directions.vectors @ position, wavenumbers)).reshape(*grid.shape, -1, 1)


def assemble(
    ports: Iterable[PortPattern], count: int, *, positions: RealArray | None = None, calibrated: bool = True
) -> SampledArray:
    """`count` ports that share a grid and their frequencies. Only one port is held twice at any time."""
    first, patterns, names, files = None, np.zeros(0, complex), list[str](), []
    for number, port in enumerate(ports):
        if first is None:
            first = port
            patterns = np.empty((port.field.shape[2], *port.grid.shape, 2, count), complex)
        _require_same_sampling(port, first)
        if port.name in names:
            raise InputError(f'a second port is named "{port.name}".', port.file)
        order = np.argsort(port.frequencies_hz) if port.frequencies_hz else [0]
        patterns[..., number] = np.moveaxis(port.field, 2, 0)[order]
        names.append(port.name)
        files.append(port.file)
    assert first is not None and len(names) == count
    try:
        return SampledArray(
            names=tuple(names),
            grid=first.grid,
            patterns=patterns,
            frequencies_hz=tuple(sorted(first.frequencies_hz)),
            positions=positions,
            calibrated=calibrated,
            origin=Origin(files=tuple(dict.fromkeys(files))),
        )
    except InputError as error:
        raise InputError(error.cause, first.file) from None


def _require_same_sampling(port: PortPattern, first: PortPattern) -> None:
    other = f'port "{first.name}"' if port.file == first.file else first.file.name
    if not port.grid.matches(first.grid):
        cause = f"its grid is {port.grid}, but that of {other} is {first.grid}. Export every port on one grid."
        raise InputError(cause, port.file, port.line)
    own, others = sorted(port.frequencies_hz), sorted(first.frequencies_hz)
    if len(own) != len(others) or not all(map(same_frequency, own, others)):
        own_text, other_text = (", ".join(map(format_frequency, each)) or "no frequency" for each in (own, others))
        cause = f"it holds {own_text}, but {other} holds {other_text}. Export every port at the same frequencies."
        raise InputError(cause, port.file, port.line)
