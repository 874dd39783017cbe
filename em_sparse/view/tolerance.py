"""How a design's margin spreads under random errors."""

from typing import TYPE_CHECKING

import numpy as np

from em_sparse.analysis.verdict import Verdict
from em_sparse.errors import InputError
from em_sparse.view.style import COLOURS, INK, MISSED, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_yield(ax: "Axes", verdict: Verdict) -> "Axes":
    """A histogram of each trial's tightest margin, or of its side lobes if every mask floats."""
    spread = verdict.under_errors
    if spread is None or not any(spread.histogram_counts):
        raise InputError("this plot needs masks, and [errors] in the spec.")
    shares, edges = 100 * np.array(spread.histogram_counts) / spread.trials, spread.histogram_edges_db
    ax.stairs(shares, edges, fill=True, color=COLOURS["co"], alpha=0.55, label=f"{spread.trials} trials")
    if spread.share is None:
        label, nominal = "Side lobes (dB)", verdict.sidelobe_db
    else:
        label, nominal = "Tightest margin (dB)", min(m.margin_db for m in verdict.masks if m.side != "floating")
        ax.axvline(0, color=MISSED, linestyle="--", label=f"masks met to the right: {100 * spread.share:.1f} %")
    ax.axvline(nominal or 0, color=INK, linewidth=1.2, label="with no errors")
    ax.set(xlabel=label, ylabel="Share of the trials (%)")
    ax.set_title("Under random errors", loc="left")
    legend_below(ax)
    return ax
