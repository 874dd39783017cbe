"""One .ffd file: r·E in peak volts on a uniform grid, with φ running fastest."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    ComplexArray,
    Excitation,
    Export,
    Grid,
    InputError,
    Lines,
    Source,
    fold,
    gain_scale,
    number_rows,
    parse_frequency,
    read_text,
    require_within,
    same_frequency,
    within,
)

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_COUNT = re.compile(r"freq(?:uencies)?[\s,;=]+([0-9]{1,9})[\s,;]*", re.IGNORECASE)
_FREQUENCY = re.compile(r"freq(?:uency)?[\s,;=]+(.{1,80}?)[\s,;]*", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Ffd:
    """`volts` is (θ, φ, frequency, 2). A frequency-independent file has one block and no frequencies."""

    grid: Grid
    volts: ComplexArray
    frequencies_hz: tuple[float, ...]
    held_hz: tuple[float, ...]  # those that were not read too


def read_ffd(path: Path, source: Source | None = None) -> Ffd:
    """With a `source`, only the frequencies that it needs."""
    if _CONTROL.search(read_text(path, 512)):
        raise InputError(
            "this is a binary .ffd, such as HFSS keeps among its results, and its layout is not published. Export text:"
            " right-click the infinite sphere, and choose Export Element Pattern, or Compute Antenna Parameters and"
            " then Export Fields.",
            path,
        )
    lines, source = Lines(path), source or Source(paths=(path,))
    theta, phi = _axis(lines, "theta"), _axis(lines, "phi")
    count, rows = 0, theta[2] * phi[2]
    if match := _COUNT.fullmatch(lines.peek() or ""):
        lines.take("the number of frequencies")
        count = lines.count(int(match[1]), "the number of frequencies")
    frequencies: list[float] = []
    blocks = []
    for number in range(max(count, 1)):
        if count or _FREQUENCY.fullmatch(lines.peek() or ""):
            frequencies.append(_frequency(lines, f"frequency {number + 1} of {max(count, 1)}", frequencies))
        if frequencies and not source.needs(frequencies[-1]):
            lines.skip(rows, "the pattern")
            continue
        blocks.append(lines.table(rows, 4, "the pattern").view(complex).reshape(theta[2], phi[2], 1, 2))
        require_within("samples", rows * len(blocks), path, lines.number)
    lines.require_end(f"the file goes on, though its header promises {max(count, 1)} × {theta[2]} × {phi[2]} rows.")
    source.require_held(frequencies, path)
    volts = blocks.pop() if len(blocks) == 1 else np.concatenate(blocks, axis=2)
    blocks.clear()
    with within(path, 1):
        grid, volts = fold(np.linspace(*theta), np.linspace(*phi), volts)
    return Ffd(grid, volts, tuple(filter(source.needs, frequencies)), tuple(frequencies))


def export_ffd(excitation: Excitation) -> Export:
    far = excitation.far_field()
    volts = far.field / gain_scale(1.0)
    head = f"0 180 {len(far.theta_deg)}\n0 360 {len(far.phi_deg)}\n"
    if excitation.frequency_hz is not None:
        head += f"Frequencies 1\nFrequency {excitation.frequency_hz:.12e}\n"
    instructions = "The file holds r·E in peak volts for 1 W of incident power, with its phase at the global origin."
    return Export({".ffd": head + number_rows(volts[..., 0], volts[..., 1])}, instructions)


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
