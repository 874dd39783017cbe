"""How the search, or a published method, came to its design."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from em_sparse.analysis.history import Iteration
from em_sparse.errors import InputError
from em_sparse.view.style import SERIES, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def series_of(history: Sequence[Iteration]) -> list[tuple[str, list[float]]]:
    """The quantities that change along the way, by the label of their axis, the most telling first."""
    found = []
    for label, name in (("Elements", "elements"), ("Side lobes (dB)", "sidelobe_db"), ("Margin (dB)", "margin_db")):
        values = [np.nan if (value := getattr(step, name)) is None else value for step in history]
        if len({round(value, 3) for value in values if np.isfinite(value)}) > 1:
            found.append((label, values))
    return found[:2]


def plot_convergence(ax: "Axes", history: Sequence[Iteration]) -> "Axes":
    """A second quantity has its own scale, on the right."""
    if not (series := series_of(history)):
        raise InputError("this design came from a single solve, so there is no convergence to plot.")
    steps, lines = np.arange(len(history)) + 1, list[Any]()
    for (label, values), colour, style in zip(series, (SERIES[0], SERIES[5]), ("o-", "s--"), strict=False):
        own: Any = ax.twinx() if lines else ax
        name = label.split(" (")[0].lower() + (" (right scale)" if lines else "")
        lines += own.plot(steps, values, style, color=colour, ms=4 if len(steps) < 60 else 0, lw=1.2, label=name)
        own.set_ylabel(label)
        own.locator_params(axis="y", integer=label == "Elements")
    ax.set_xlabel("Each better design found" if {step.stage for step in history} == {"best so far"} else "Step")
    ax.locator_params(axis="x", integer=True)
    ax.set_title("Convergence", loc="left")
    ax.grid(alpha=0.3)
    legend_above(ax, lines)
    return ax
