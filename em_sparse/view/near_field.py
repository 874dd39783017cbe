"""The field at a beam's near-field points, against its bounds there."""

from typing import TYPE_CHECKING

import numpy as np

from em_sparse.antenna.directions import Points
from em_sparse.errors import InputError
from em_sparse.units import field_db
from em_sparse.view.beam import BeamView
from em_sparse.view.style import COLOURS, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_near_field(ax: "Axes", beam: BeamView) -> "Axes":
    """The points of all such masks in one row, in the spec's order."""
    start = 1
    for number, region in enumerate(beam.pattern.regions):
        if region.points is not None:
            points = Points.from_vectors(np.array(region.points))
            x, start = start + np.arange(len(points)), start + len(points)
            level = field_db(np.linalg.norm(beam.pattern.combined(points, beam.waves), axis=1) / beam.level)
            ax.plot(x, level, "o", color=COLOURS["total"], markersize=4, label="total field")
            for bound in (bound for bound in beam.pattern.bounds if bound.number == number):
                limit = beam.bound_db(bound, points)[0]
                ax.plot([x[0] - 0.5, x[-1] + 0.5], [limit] * 2, "--", color=COLOURS["total"], lw=1.2, label="mask")
    if start == 1:
        raise InputError("this beam has no mask at near-field points.")
    ax.set(xlabel="Point, in the spec's order", ylabel="Level (dB)", xlim=(0.5, start - 0.5))
    ax.set_ylim(5 * np.floor(ax.dataLim.y0 / 5 - 1), max(ax.dataLim.y1, 0) + 3)
    ax.locator_params(axis="x", integer=True)
    ax.set_title("Near field", loc="left")
    ax.grid(alpha=0.3)
    legend_below(ax, handles=list({line.get_label(): line for line in ax.lines}.values()))
    return ax
