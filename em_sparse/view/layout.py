"""Where the driven ports are, and how hard they are driven."""

from typing import TYPE_CHECKING

import numpy as np

from em_sparse.analysis.solution import Solution
from em_sparse.units import field_db
from em_sparse.view.cuts import COLOURS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def projections(solution: Solution) -> list[tuple[int, int]]:
    """The pairs of axes to draw: the two widest, and a second pair if the array is not flat. None without positions."""
    if solution.array.positions is None:
        return []
    spans = np.ptp(solution.array.positions, axis=0)
    widest, middle, narrowest = np.argsort(-spans, kind="stable").tolist()
    return [(widest, middle), *([(widest, narrowest)] if spans[narrowest] > 0.02 * spans[widest] else [])]


def plot_layout(ax: "Axes", solution: Solution, beam: int, axes: tuple[int, int]) -> "Axes":
    """Driven ports with their amplitude as area and their phase as colour; idle ones as crosses."""
    problem, waves = solution.problem, solution.waves[beam]
    assert solution.array.positions is not None
    points = solution.array.positions[:, axes] / problem.metres_per_unit(solution.patterns[0].frequency_hz)
    driven, size = waves != 0, np.clip(12000 / len(waves), 12, 220)
    if not driven.all():
        ax.scatter(points[~driven, 0], points[~driven, 1], s=size / 8, marker="x", color="0.55", linewidths=0.8)
    areas = size * (0.12 + 0.88 * np.abs(waves[driven]) / np.abs(waves).max())
    phases = np.degrees(np.angle(waves[driven]))
    dots = ax.scatter(
        points[driven, 0],
        points[driven, 1],
        s=areas,
        c=phases,
        cmap="twilight",
        vmin=-180,
        vmax=180,
        edgecolors="0.2",
        linewidths=0.6,
    )
    ax.figure.colorbar(dots, ax=ax, label="Phase (degrees)", ticks=range(-180, 181, 90))
    ax.set(xlabel=f"{'xyz'[axes[0]]} ({problem.unit})", ylabel=f"{'xyz'[axes[1]]} ({problem.unit})")
    ax.set_title("Layout (area: amplitude; ×: idle)", loc="left")
    ax.margins(0.08)
    ax.set_aspect("equal", adjustable="datalim")
    return ax


def plot_amplitudes(ax: "Axes", solution: Solution, beam: int) -> "Axes":
    """For data without positions: each port's amplitude, in the data's order."""
    waves = solution.waves[beam]
    driven = np.flatnonzero(waves)
    levels = field_db(waves[driven] / np.abs(waves).max())
    floor = 5 * np.floor(levels.min() / 5 - 1)
    ax.bar(driven + 1, levels - floor, bottom=floor, color=COLOURS["co"])
    ax.set(xlim=(0.3, len(waves) + 0.7), ylim=(floor, 1), xlabel="Port, in the data's order", ylabel="Amplitude (dB)")
    ax.set_title("Amplitudes (the data give no positions)", loc="left")
    ax.locator_params(axis="x", integer=True, nbins=16)
    return ax
