"""A smooth stand-in for one beam's worst ratio, with derivatives in the weights and the positions.

Each sample of each mask has a residual r, which is 1 on its bound. The p-norm of them all tends to the worst as p
grows, but at small p it has far fewer local minima. Where a lower and an upper bound enclose a narrow band, r counts
from the middle of the band, so that ripple weighs as much as side lobes do.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.polarization import co_and_cross
from em_sparse.problem.pattern import BeamPattern, Bound
from em_sparse.problem.samples import Samples
from em_sparse.synthesis.constraints import Kind, bounds_of
from em_sparse.units import field_ratio

_NEGLIGIBLE = 1e-4  # of the largest r^p
_HESSIAN_ROWS = 150
_WIDEST_BAND = 0.3


@dataclass(frozen=True, eq=False)
class Terms:
    """A beam's samples. `vectors` and `probes` have `components` rows for each, and the probes are divided by the
    bound.

    r = 1 + (|field| − 1)·`gains`, and a gain is negative for a lower bound. If `anchored`, the first sample is the
    beam's direction, which has no bound. Each weight keeps its phase towards `steering` as its element moves.
    """

    frequency_hz: float | None
    vectors: RealArray
    probes: Any
    components: int
    gains: RealArray
    floating: RealArray
    anchored: bool
    steering: RealArray
    wavenumber: float

    def rows(self, layout: ModelledArray) -> ComplexArray:
        """(sample, component, port)."""
        return layout.probed(self.vectors, self.probes, self.frequency_hz).reshape(-1, self.components, len(layout))

    def at_level(self, factor: float) -> "Terms":
        """With the floating masks `factor` times as high."""
        scale = np.where(self.floating, 1 / factor, 1).repeat(self.components).astype(self.vectors.dtype)
        return replace(self, probes=self.probes * scale[:, None])


def terms_of(pattern: BeamPattern, per_lobe: float) -> Terms:
    """With `per_lobe` samples to a lobe along edges, and half as many across areas."""
    array = pattern.array
    assert isinstance(array, ModelledArray)
    steps = 2 * pattern.lobe / per_lobe, pattern.lobe / per_lobe
    samples = [Samples(region, *steps, flat=array.flat).directions for region in pattern.regions]
    bounds, axis = _bounds_and_axis(pattern, samples)
    components = 2 if array.polarized and any(bound.mask.field == "total" for bound, _ in bounds) else 1
    parts: list[tuple[Directions, slice, RealArray, RealArray, bool]]
    parts = [(axis, slice(0, 1), np.ones(1), np.zeros(1), False)] if axis else []
    for bound, kind in bounds:
        directions = samples[bound.number]
        if kind is Kind.PEAK:  # where an upper bound holds the field down, it needs no cap
            others = [b for b, k in bounds if k is Kind.UPPER and b.mask.field != "cross"]
            others += [b for b, k in bounds if k is Kind.PEAK and b.number < bound.number]
            directions = directions[
                ~np.any([np.zeros(len(directions)), *(b.region.contains(directions) for b in others)], axis=0)
            ]
        level, part = field_ratio(bound.level_db(directions)), bound.mask.components
        if kind is Kind.AXIAL:  # as a bound on the cross-polar field, where the co-polar one is 3 dB down
            level, part = level * 0.7, slice(1, 2)
        parts.append((directions, part, level, _gains(bound, kind, directions, bounds), kind is Kind.FLOATING))
    probes = np.concatenate(
        [_probes(pattern, d, part, components) / level[:, None, None] for d, part, level, _, _ in parts]
    )
    vectors = np.concatenate([directions.vectors for directions, *_ in parts])
    gains = np.concatenate([part[3] for part in parts])
    # Single precision is several times as fast, and will do down to about −70 dB.
    real, complex_ = (np.float32, np.complex64) if np.abs(probes).max() < 1e3 else (np.float64, np.complex128)
    return Terms(
        frequency_hz=pattern.frequency_hz,
        vectors=vectors.repeat(components, axis=0).astype(real),
        probes=probes.reshape(-1, 3).astype(complex_ if np.iscomplexobj(probes) else real),
        components=components,
        gains=gains,
        floating=np.concatenate([np.full(len(part[3]), part[4]) for part in parts]),
        anchored=axis is not None,
        steering=vectors[0] if axis else vectors[gains < 0].mean(axis=0),
        wavenumber=2 * np.pi / array.wavelength(pattern.frequency_hz),
    )


def _bounds_and_axis(
    pattern: BeamPattern, samples: list[Directions]
) -> tuple[list[tuple[Bound, Kind]], Directions | None]:
    """A beam with no direction and no lower bound is aimed at the middle of where it may peak, to hold it up."""
    bounds = bounds_of(pattern)
    if pattern.direction is not None or any(kind is Kind.LOWER for _, kind in bounds):
        return bounds, pattern.direction
    may_peak = [bound.number for bound, kind in bounds if kind is Kind.PEAK]
    free = samples[min(may_peak, key=lambda number: pattern.beam.masks[number].field == "cross")]
    axis = free[np.argmax(free.vectors @ free.vectors.mean(axis=0))]
    below = (
        bound.mask.field != "co" or bound.curve.levels_db.min() < 0 or kind is Kind.FLOATING for bound, kind in bounds
    )
    return [pair for pair, counts in zip(bounds, below, strict=True) if counts and pair[1] is not Kind.PEAK], axis


def _probes(pattern: BeamPattern, directions: Directions, part: slice, components: int) -> Any:
    basis = (
        directions.basis() if pattern.array.polarized else np.tile(np.diag([1.0, 0, 0])[:2], (len(directions), 1, 1))
    )
    chosen = co_and_cross(basis, directions.phi, pattern.polarization)[:, part][:, :components]  # type: ignore[arg-type]
    return np.pad(chosen, ((0, 0), (0, components - chosen.shape[1]), (0, 0)))


def _gains(bound: Bound, kind: Kind, directions: Directions, bounds: list[tuple[Bound, Kind]]) -> RealArray:
    """One over half the relative width of the band that each sample lies in; 1 where there is no lower bound."""
    floor, ceiling = np.zeros(len(directions)), np.full(len(directions), np.inf)
    for other, other_kind in bounds:
        inside = other.region.contains(directions) & (other.mask.field in (bound.mask.field, "total"))
        level = field_ratio(other.level_db(directions))
        floor = np.where(inside & (other_kind is Kind.LOWER), np.maximum(floor, level), floor)
        ceiling = np.where(inside & (other_kind in (Kind.UPPER, Kind.PEAK)), np.minimum(ceiling, level), ceiling)
    own = field_ratio(bound.level_db(directions))
    if kind is Kind.LOWER:
        return -1 / np.clip((np.where(np.isinf(ceiling), 2 - floor, ceiling) - floor) / (2 * own), 0.01, _WIDEST_BAND)
    if kind is Kind.PEAK or (kind is Kind.UPPER and bound.mask.field != "cross"):
        band = np.where(floor > 0, np.clip((own - floor) / (2 * own), 0.01, 1), np.where(own > 0.8, _WIDEST_BAND, 1))
        return 1 / band
    return np.ones(len(directions))


@dataclass(frozen=True, eq=False)
class BeamState:
    """`rows` and `field` are (sample, component[, port]). The last residual is the excitation norm's."""

    terms: Terms
    weights: ComplexArray
    rows: ComplexArray
    field: ComplexArray
    residuals: RealArray
    largest_norm: float


def evaluate(terms: Terms, rows: ComplexArray, weights: ComplexArray, largest_norm: float) -> BeamState:
    field = (rows.reshape(-1, len(weights)) @ weights.astype(rows.dtype)).reshape(-1, terms.components).astype(complex)
    if terms.anchored:
        weights, field = weights / (field[0, 0] + 1e-30), field / (field[0, 0] + 1e-30)
    size = np.abs(field[:, 0]) if terms.components == 1 else np.linalg.norm(field, axis=1)
    residuals = np.append(np.maximum(1 + (size - 1) * terms.gains, 0), np.linalg.norm(weights) / largest_norm)
    residuals[0] *= not terms.anchored
    return BeamState(terms, weights, rows, field, residuals, largest_norm)


def _thinned(shares: RealArray, anchored: bool, most: int) -> tuple[IndexArray, RealArray]:
    """At most about `most` samples, drawn by their share, and shares for them that stand for all."""
    own = np.where(shares[:-1] > _NEGLIGIBLE * shares.max() * min(1, 300 / len(shares)), shares[:-1], 0)
    chances = np.sqrt(own)
    if np.count_nonzero(own) > most:
        for _ in range(3):
            chances = np.minimum(chances * most / chances.sum(), 1)
        drawn = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
        own = np.where(drawn, own / np.maximum(chances, 1e-300), 0)
    used = np.flatnonzero(own) if own.any() else np.array([len(own) - 1])  # the norm alone may count
    return np.r_[0, used] if anchored else used, np.append(own, shares[-1])


def _phase_gradient(state: BeamState, layout: ModelledArray, shares: RealArray, metres: float) -> RealArray:
    """The gradient that these shares give, but for the turning of the elements. It needs no table of slopes."""
    terms, field = state.terms, state.field
    size = np.abs(field[:, 0]) if terms.components == 1 else np.linalg.norm(field, axis=1)
    pull = shares[:-1] * terms.gains / (np.maximum(state.residuals[:-1], 1e-9) * (size + 1e-30))
    loads = pull[:, None] * field.conj()
    if terms.anchored:
        loads[0, 0] -= pull @ size**2
    rows, loads = state.rows.reshape(loads.size, -1), loads.ravel().astype(state.rows.dtype)
    plain, moments = loads @ rows, (terms.vectors.T * loads) @ rows
    force = (1j * terms.wavenumber * metres * (moments - terms.steering[:, None] * plain) * state.weights).real
    return np.concatenate([plain.real, -plain.imag, np.einsum("nwx,xn->nw", layout.tangents, force).ravel()])


def derivatives(
    state: BeamState, layout: ModelledArray, shares: RealArray, p: float, metres: float, *, driven: bool
) -> tuple[RealArray, RealArray]:
    """The gradient and the Hessian of Σ r^p/p, over its value; `shares` are each r^p over that sum.

    The variables are the real parts of the weights, their imaginary parts (both only if `driven`), and then each
    element's slide each way, in units of `metres`. The Hessian of the field itself is taken from its phase alone.
    """
    terms, weights, count = state.terms, state.weights, len(layout)
    exact, (used, shares) = shares, _thinned(shares, terms.anchored, _HESSIAN_ROWS + 10 * count)
    lines = (used[:, None] * terms.components + np.arange(terms.components)).ravel()
    vectors, rows, field = terms.vectors[lines], state.rows[used], state.field[used]
    steering = terms.steering.astype(vectors.dtype)
    slopes = layout.slopes(vectors, terms.probes[lines], terms.frequency_hz, steering).reshape(*rows.shape, -1)
    moves = (slopes * (weights * metres)[:, None].astype(rows.dtype)).reshape(*rows.shape[:2], -1)
    jacobian = np.concatenate([rows, 1j * rows, moves], axis=2) if driven else moves
    anchor = jacobian[0, 0].copy()
    if terms.anchored:
        jacobian -= field[:, :, None].astype(rows.dtype) * anchor

    size = np.linalg.norm(field, axis=1) + 1e-30
    unit, residual, gains = field.conj() / size[:, None], np.maximum(state.residuals[used], 1e-9), terms.gains[used]
    pull = shares[used] * gains / residual
    turned = [np.sum(unit[:, :, None].astype(rows.dtype) * jacobian, axis=1)]
    if terms.components == 2:
        turned.append((field[:, :1] * jacobian[:, 1] - field[:, 1:] * jacobian[:, 0]) / size[:, None])
    radial, bending = turned[0].real, np.sqrt(np.maximum(pull, 0) / size)[:, None]
    across = [turned[0].imag, *(part for each in turned[1:] for part in (each.real, each.imag))]
    stacked = np.concatenate(
        [radial * (np.sqrt((p - 1) * shares[used]) * gains / residual)[:, None], *(bending * part for part in across)]
    )
    gradient, hessian = pull @ radial, stacked.T @ stacked

    ways, first = slopes.shape[3], 2 * count * driven
    loads = (pull[:, None] * unit).ravel()
    offsets = (vectors - steering) * (terms.wavenumber * metres)
    moments = (loads[:, None] * (offsets[:, :, None] * offsets[:, None]).reshape(-1, 9)).T @ rows.reshape(-1, count)
    blocks = layout.tangents @ (moments * weights).real.T.reshape(count, 3, 3) @ layout.tangents.transpose(0, 2, 1)
    place = first + np.arange(count * ways).reshape(count, ways)
    hessian[place[:, :, None], place[:, None]] -= blocks
    # The Hessian may come from a sample of the rows, but a rough gradient would stall the descent.
    gradient += _phase_gradient(state, layout, exact - shares, metres)[0 if driven else 2 * count :]
    if driven:
        mixed = (loads @ slopes.reshape(len(loads), -1)).reshape(count, ways) * metres
        for start, part in ((0, mixed.real), (count, -mixed.imag)):
            own = start + np.arange(count)[:, None]
            hessian[own, place] += part
            hessian[place, own] += part
        real = np.r_[weights.real, weights.imag] / np.vdot(weights, weights).real
        gradient[:first] += shares[-1] * (real - (anchor.real[:first] if terms.anchored else 0))
        hessian[:first, :first] += shares[-1] * ((p - 2) * np.outer(real, real) + np.eye(first) * (real @ real))
        if terms.anchored:  # a step that keeps the anchor at 1 makes the division by it exact
            hessian += (np.trace(hessian[:first, :first]) / np.vdot(anchor, anchor).real) * np.outer(
                anchor.conj(), anchor
            ).real
    return gradient, hessian
