"""What the searches with movable elements share: smooth models at two resolutions, and the way back to exact fits."""

from dataclasses import replace

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import nearest_sites, pushed_apart
from em_sparse.synthesis.exchange import FINE, BeamFitter
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.selection import Selection
from em_sparse.synthesis.sliding import Slider
from em_sparse.synthesis.smooth import terms_of
from em_sparse.units import field_ratio

COARSE, FINER = 7.0, 16.0  # samples to a lobe


def slider_for(
    fitters: tuple[BeamFitter, ...], spacing: float, per_lobe: float, amplitudes: RealArray | None = None
) -> Slider:
    array = fitters[0].pattern.array
    # The least power falls about as one over the number of elements.
    everything = np.arange(len(array))
    norms = tuple(
        float(np.sqrt(fitter.pattern.least_power(everything) * len(array)))
        * field_ratio(fitter.limits.excitation_norm_db)
        for fitter in fitters
    )
    terms = tuple(terms_of(fitter.pattern, per_lobe) for fitter in fitters)
    return Slider(fitters[0].run, terms, spacing, norms, amplitudes)


def on_layout(
    fitters: tuple[BeamFitter, ...], layout: ModelledArray, weights: list[ComplexArray], climbs: int = 0
) -> Selection:
    """These weights on these elements, as the start of exact fits."""
    moved = tuple(fitter.on(layout) for fitter in fitters)
    fits = tuple(fitter.start(own, climbs) for fitter, own in zip(moved, weights, strict=True))
    return Selection(moved, np.arange(len(layout)), fits)


def exactly_fitted(
    fitters: tuple[BeamFitter, ...],
    layout: ModelledArray,
    weights: list[ComplexArray],
    spacing: float,
    free: bool = True,
) -> Selection | None:
    """The elements pushed out to their spacing and named after the nearest candidates, with weights that pass, or else
    their best.
    """
    candidates, spaced = fitters[0].pattern.array, pushed_apart(layout, spacing, fitters[0].run.random)
    assert isinstance(candidates, ModelledArray)
    if spaced is None:
        return None
    sites = nearest_sites(spaced, candidates)
    order = np.argsort(sites)
    named = replace(spaced.chosen(order), names=tuple(candidates.names[site] for site in sites[order]))
    start = on_layout(fitters, named, [own[order] for own in weights], FINE.climbs)
    norms = (
        np.vdot(fit.weights, fit.weights).real / fitter.pattern.least_power(start.ports)
        for fitter, fit in zip(start.fitters, start.fits, strict=True)
    )
    if not free or (start.ratio < 0.998 and 10 * np.log10(max(norms)) < fitters[0].limits.excitation_norm_db):
        return start
    return start.refitted(start.ports, FINE, aim=Aim())
