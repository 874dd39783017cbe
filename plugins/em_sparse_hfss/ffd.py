"""One .ffd file: r·E in peak volts on a uniform grid, with φ running fastest."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from em_sparse.plugin import ComplexArray, Grid, Lines, fold, parse_frequency, same_frequency

_COUNT = re.compile(r"freq(?:uencies)?[\s,;=]+([0-9]{1,9})[\s,;]*", re.IGNORECASE)
_FREQUENCY = re.compile(r"freq(?:uency)?[\s,;=]+(.*?)[\s,;]*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Ffd:
    """`volts` is (θ, φ, frequency, 2). A frequency-independent file has one block and no frequencies."""

    grid: Grid
    volts: ComplexArray
    frequencies_hz: tuple[float, ...]


def read_ffd(path: Path) -> Ffd:
    lines = Lines(path)
    theta, phi = _axis(lines, "theta"), _axis(lines, "phi")
    count = 0
    if match := _COUNT.fullmatch(lines.peek() or ""):
        lines.take("the number of frequencies")
        count = lines.count(int(match[1]), "the number of frequencies")
    frequencies: list[float] = []
    blocks = []
    for number in range(max(count, 1)):
        if count or _FREQUENCY.fullmatch(lines.peek() or ""):
            frequencies.append(_frequency(lines, f"frequency {number + 1} of {max(count, 1)}", frequencies))
        blocks.append(lines.table(theta[2] * phi[2], 4, "the pattern").view(complex).reshape(theta[2], phi[2], 2))
    if lines.peek() is not None:
        lines.take("more")
        raise lines.error(f"the file goes on, though its header promises {len(blocks)} × {theta[2]} × {phi[2]} rows.")
    return Ffd(*fold(np.linspace(*theta), np.linspace(*phi), np.stack(blocks, axis=2)), tuple(frequencies))


def _axis(lines: Lines, name: str) -> tuple[float, float, int]:
    start, stop, count = lines.numbers(3, f"the start, stop and number of points of {name}")
    if max(abs(start), abs(stop)) > 720 or (start == stop and count > 1):
        raise lines.error(f"{name} cannot run from {start:g} to {stop:g} degrees in {count:g} points.")
    return start, stop, lines.count(count, f"the number of points of {name}")


def _frequency(lines: Lines, what: str, earlier: list[float]) -> float:
    line = lines.take(what)
    try:
        match = _FREQUENCY.fullmatch(line)
        frequency = parse_frequency(match[1].replace(",", ".").lower().replace("d", "e") if match else "")
    except ValueError:
        raise lines.error(
            f'{what} should begin here, with "Frequency" and hertz, but the line is "{line[:60]}".'
        ) from None
    if any(same_frequency(frequency, other) for other in earlier):
        raise lines.error("this frequency occurs twice.")
    return frequency
