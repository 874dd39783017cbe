"""What `verify` found, in words and as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from em_sparse.analysis.confirmation import BeamResult
from em_sparse.antenna.polarization import co_and_cross
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.units import field_db
from em_sparse.view.beam import BeamView

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def result_lines(result: BeamResult) -> list[str]:
    lines = [
        f"Beam {result.beam} differs from the prediction by at most {result.difference_db:.1f} dB of its peak, at"
        f" {result.where}."
    ]
    for mask in result.masks:
        found = "not checked" if mask.margin_db is None else f"{mask.margin_db:+.2f} dB at {mask.where}"
        name = f"Mask {mask.mask} ({mask.field}, {mask.region})"
        lines.append(f"  {name}: margin {found}; predicted {mask.predicted_margin_db:+.2f} dB")
    if result.active_reflection_db:
        port, worst_db = max(result.active_reflection_db.items(), key=lambda pair: pair[1])
        lines.append(f'  Worst active reflection: {worst_db:.2f} dB, at port "{port}"')
    return lines + ([f"  Likely cause: {result.cause}"] if result.cause else [])


def plot_verification(ax: "Axes", beam: BeamView, simulated: SampledArray) -> "Axes":
    """The beam's most telling cut, with the simulated field scaled to the same highest co-polar level along it."""
    from em_sparse.view.comparison import plot_comparison
    from em_sparse.view.cuts import cuts_of, draw_masks

    if not simulated.phased:
        raise InputError("a field without phase cannot be interpolated along a cut, so it cannot be drawn.")
    cuts = cuts_of(beam)
    cut = next((cut for cut in cuts if simulated.covers(cut.directions).sum() > 10), cuts[0])
    predicted = {name: levels for name, levels in beam.levels_db(cut.directions).items() if name != "total"}
    covered, field = simulated.covers(cut.directions), np.full((len(cut.directions), 2), np.nan)
    some, polarization = cut.directions[covered], beam.pattern.polarization if simulated.polarized else None
    field[covered] = np.abs(
        co_and_cross(simulated.fields(some, beam.pattern.frequency_hz), some.phi, polarization)[..., 0]
    )
    levels = dict(zip(predicted, field_db(field.T), strict=False))
    if (both := covered & np.isfinite(predicted["co"])).any():
        shift = predicted["co"][both].max() - levels["co"][both].max()
        levels = {name: values + shift for name, values in levels.items()}
    plot_comparison(ax, cut.angles_deg, predicted, levels, axis_label=cut.axis_label, title=cut.title)
    draw_masks(ax, beam, cut)
    return ax
