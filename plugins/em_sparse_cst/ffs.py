"""One .ffs file: r·E in peak volts, with the angles in each row. Values are known by their order, not by comments."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from em_sparse.plugin import ComplexArray, Grid, InputError, Lines, RealArray, fold, split_numbers


@dataclass(frozen=True, eq=False)
class Ffs:
    """`volts` is (θ, φ, frequency, 2), with its phase referred to `position`. An unknown power is negative."""

    grid: Grid
    volts: ComplexArray
    frequencies_hz: tuple[float, ...]
    stimulated_watts: RealArray
    position: RealArray
    grid_line: int


def read_ffs(path: Path) -> Ffs:
    lines = Lines(path, comment="//")
    lines.numbers(1, "the version")
    if (kind := lines.take("the data type")).lower() != "farfield":
        raise lines.error(f'the data type is "{kind[:40]}". Export the far field as a source of the type Farfield.')
    count = 1  # version 2 has no count
    if len(split_numbers(lines.peek() or "")) < 3:
        count = lines.count(lines.numbers(1, "the number of frequencies")[0], "the number of frequencies")
    position = np.array(lines.numbers(3, "the position"))
    for name, expected in (("z", (0, 0, 1)), ("x", (1, 0, 0))):
        if not np.allclose(lines.numbers(3, f"the {name} axis"), expected, atol=1e-6):
            raise lines.error(f"the far field's {name} axis is turned. Export it with the global axes.")
    powers, frequencies = [], []
    for _ in range(count):
        powers.append([lines.numbers(1, f"the {name} power")[0] for name in ("radiated", "accepted", "stimulated")][2])
        frequencies.append(lines.numbers(1, "the frequency")[0])
        if frequencies[-1] <= 0:
            raise lines.error("the frequency must be positive.")
    blocks = [_block(lines) for _ in range(count)]
    if lines.peek() is not None:
        lines.take("more")
        raise lines.error("the file goes on past the rows that its header promises.")
    grid, _, grid_line = blocks[0]
    for other, _, line in blocks:
        if not other.matches(grid):
            raise InputError(f"this frequency's grid is {other}, but the first one's is {grid}.", path, line)
    volts = np.stack([block[1] for block in blocks], axis=2)
    return Ffs(grid, volts, tuple(frequencies), np.array(powers), position, grid_line)


def _block(lines: Lines) -> tuple[Grid, ComplexArray, int]:
    counts = [lines.count(value, "a number of samples") for value in lines.numbers(2, "the phi and theta samples")]
    line = lines.number
    table = lines.table(counts[0] * counts[1], 6, "the pattern")
    (phi, column), (theta, row) = (np.unique(table[:, index], return_inverse=True) for index in (0, 1))
    if [len(phi), len(theta)] != counts or len(np.unique(row * len(phi) + column)) != len(table):
        cause = f"the rows below do not form a grid of {counts[0]} phi by {counts[1]} theta"
        raise InputError(f"{cause}: they hold {len(phi)} by {len(theta)}, or repeat a direction.", lines.path, line)
    volts = np.empty((len(theta), len(phi), 2), complex)
    volts[row, column] = table[:, 2::2] + 1j * table[:, 3::2]
    return *fold(theta, phi, volts), line
