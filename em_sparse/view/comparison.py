"""A predicted pattern against a simulated or measured one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from em_sparse._types import RealArray
from em_sparse.view.style import COLOURS, FIELD_NAMES, degree_ticks, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKERS = 240


def plot_comparison(
    ax: "Axes",
    angles_deg: RealArray,
    predicted_db: Mapping[str, RealArray],
    simulated_db: Mapping[str, RealArray],
    *,
    simulated_angles_deg: RealArray | None = None,
    axis_label: str = "Angle (degrees)",
    title: str = "Predicted and simulated",
    range_db: float = 50,
) -> "Axes":
    """Predictions as lines and simulations as rings, for any of "co", "cross" and "total".

    All levels count from one reference, and are NaN where unknown. Where rings would crowd, a dotted line joins them,
    so that no simulated peak is left out.
    """
    others = angles_deg if simulated_angles_deg is None else simulated_angles_deg
    every = max(1, int(np.ceil(len(others) / _MOST_MARKERS)))
    peak = float(np.nanmax(np.concatenate([*predicted_db.values(), *simulated_db.values()])))
    bottom = 5 * np.round((peak - range_db) / 5)
    for name, colour in COLOURS.items():
        own = [levels[name] for levels in (predicted_db, simulated_db) if name in levels]
        if own and not (np.concatenate(own) > bottom).any():
            ax.plot([], [], color=colour, label=f"{FIELD_NAMES[name]} (below the scale)")
            continue
        if name in predicted_db:
            ax.plot(
                angles_deg, predicted_db[name], color=colour, linewidth=1.3, label=f"{FIELD_NAMES[name]}, predicted"
            )
        if name in simulated_db:
            ax.plot(
                others,
                simulated_db[name],
                "o:" if every > 1 else "o",
                color=colour,
                markerfacecolor="none",
                markersize=3.5,
                markeredgewidth=0.8,
                markevery=every,
                linewidth=1,
                label=f"{FIELD_NAMES[name]}, simulated",
            )
    ax.set(ylim=(bottom, peak + 3), xlabel=axis_label, ylabel="Level (dB)")
    ax.margins(x=0)
    ax.set_title(title, loc="left", parse_math=False)
    ax.grid(alpha=0.3)
    degree_ticks(ax)
    legend_below(ax)
    return ax
