"""What each port is given and what it gives back: excitations, coupling and active reflection."""

from typing import TYPE_CHECKING, Any

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.antenna.array import Array
from em_sparse.antenna.coupling import active_reflection
from em_sparse.errors import InputError
from em_sparse.units import field_db
from em_sparse.view.beam import BeamView
from em_sparse.view.style import COLOURS, INK, MISSED, legend_above, legend_below, level_colours

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 40


def plot_excitations(ax: "Axes", beam: BeamView) -> "Axes":
    """Amplitudes as bars, or as dots if there are many, and phases against a second scale on the right."""
    driven = beam.solution.driven
    x, waves = np.flatnonzero(beam.waves[driven]) + 1, beam.waves[beam.waves != 0]
    levels, phases, few = field_db(waves / np.abs(waves).max()), np.degrees(np.angle(waves)), len(driven) <= 150
    floor = 5 * np.floor(levels.min() / 5 - 0.6)
    bars: Any
    if few:
        bars = ax.bar(x, levels - floor, bottom=floor, width=0.7, color=COLOURS["co"], alpha=0.55, label="amplitude")
    else:
        (bars,) = ax.plot(x, levels, "o", color=COLOURS["co"], markersize=2, label="amplitude", rasterized=True)
    right = ax.twinx()
    dots = right.plot(
        x,
        phases,
        "D",
        color=INK if few else COLOURS["cross"],
        ms=4 if few else 1.5,
        label="phase (right scale)",
        rasterized=not few,
    )
    right.set(ylim=(-195, 195), yticks=range(-180, 181, 90), ylabel="Phase (degrees)")
    ax.set(xlim=(0.3, len(driven) + 0.7), ylim=(floor, -0.04 * floor), ylabel="Amplitude (dB)")
    named = _name_ticks(ax.xaxis, beam.pattern.array, driven)
    ax.set_xlabel("Driven port" if named else "Driven port, counted in the order of excitations.csv")
    ax.set_title("Excitations", loc="left")
    legend_above(ax, [bars, *dots])
    return ax


def plot_coupling(ax: "Axes", beam: BeamView, floor_db: float | None = None) -> "Axes":
    """|S| between all ports, at the beam's frequency."""
    level, array = field_db(_scattering(beam)), beam.pattern.array
    top = 5 * np.ceil(level.max() / 5)
    bottom = float(np.clip(5 * np.floor(level.min() / 5), top - 60, top - 10)) if floor_db is None else floor_db
    edges = (0.5, len(level) + 0.5)
    image = ax.imshow(level, cmap=level_colours(), vmin=bottom, vmax=top, extent=(*edges, *edges[::-1]))
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label="|S| (dB)")
    named = [_name_ticks(axis, array, np.arange(len(array)), 16) for axis in (ax.xaxis, ax.yaxis)]
    order = "" if all(named) else ", in the data's order"
    ax.set(xlabel=f"From port{order}", ylabel=f"To port{order}")
    ax.set_title("Coupling", loc="left")
    return ax


def plot_smith(ax: "Axes", beam: BeamView) -> "Axes":
    """The reflection that each driven port sees in this beam, and alone."""
    from skrf.plotting import smith

    s, driven = _scattering(beam), np.flatnonzero(beam.waves)
    active, alone = active_reflection(s, beam.waves)[driven], s.diagonal()[driven]
    smith(ax=ax, draw_labels=True)
    for patch in ax.patches[1:]:
        patch.set(edgecolor="0.8", linewidth=0.7)
    for text in ax.texts:
        text.set(fontsize="x-small", color="0.35")
    for line in ax.lines:
        line.set(color="0.8", linewidth=0.7)
    ax.plot(alone.real, alone.imag, "x", color=COLOURS["cross"], markersize=5, label="driven alone", zorder=3)
    ax.plot(active.real, active.imag, "o", color=COLOURS["co"], markersize=4.5, label="in this beam")
    worst = int(np.argmax(np.abs(active)))
    name, largest = beam.pattern.array.names[driven[worst]], abs(active[worst])
    label = f"worst: {field_db(largest):.1f} dB".replace("-", "−") + (f", port {name}" if _fits(name) else "")
    colour = MISSED if largest > 1 else INK
    ax.plot(active[worst].real, active[worst].imag, "o", color=colour, mfc="none", markersize=10, label=label)
    reach = max(1.2, 1.1 * largest)  # an active reflection may lie outside the chart
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    ax.set_title("Active reflection")
    legend_below(ax, 2, 2)
    return ax


def _scattering(beam: BeamView) -> ComplexArray:
    if (s := beam.pattern.array.scattering(beam.pattern.frequency_hz)) is None:
        raise InputError("this plot needs S-parameters. Give `touchstone` in the spec's [array].")
    return s


def _fits(name: str) -> bool:
    """Short, in letters that the font has, and with nothing that matplotlib would take for a formula."""
    return len(name) <= 16 and name.isascii() and name.isprintable() and "$" not in name


def _name_ticks(axis: Any, array: Array, ports: IndexArray, most: int = _MOST_NAMES) -> bool:
    """Label the places 1, 2, ... with these ports' names, if they fit."""
    names = [array.names[port] for port in ports]
    if len(names) > most or not all(map(_fits, names)):
        axis.get_major_locator().set_params(integer=True)
        return False
    upright = axis.axis_name == "y" or len(names) * (max(map(len, names)) + 1) <= 2.4 * most
    axis.set_ticks(np.arange(len(names)) + 1, names, rotation=0 if upright else 90, fontsize="small")
    return True
