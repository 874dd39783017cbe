"""Narrow gaps in measured patterns, filled from the samples on either side."""

from dataclasses import replace

import numpy as np

from em_sparse._types import BoolArray, ComplexArray, RealArray
from em_sparse.antenna.grid import Grid
from em_sparse.antenna.phase_centre import fit_phase_centres

_USUAL_WIDEST_DEG = 10.0


def widest_gap_deg(angles_deg: RealArray, stated: float | None) -> float:
    """What may be bridged along an axis: as stated, or else 10° or one missing sample, whichever is more."""
    if stated is not None:
        return stated + 1e-6
    step = float(np.median(np.diff(angles_deg))) if len(angles_deg) > 1 else 0.0
    return max(_USUAL_WIDEST_DEG, 2 * step if step <= 15 else 0) + 1e-6


def with_midpoints(angles_deg: RealArray, widest_deg: float) -> RealArray:
    """The axis, with a node to be filled in each narrow cell that stands out from its neighbours as a gap."""
    cells = np.diff(angles_deg)
    beside = np.maximum(np.r_[0, cells][:-1], np.r_[cells, 0][1:])
    split = (cells > 2 * beside) & (cells <= widest_deg) & (len(cells) > 1)
    return np.sort(np.r_[angles_deg, (angles_deg[:-1] + cells / 2)[split]])


def fill_gaps(
    grid: Grid, patterns: ComplexArray, present: BoolArray, widest_deg: tuple[float, float], sign: int, vector: bool
) -> None:
    """Fill (θ, φ, 2, port) patterns in place, and mark what was filled in the (θ, φ, port) table `present`.

    Each hole is filled along θ or φ, whichever gap is narrower, with the port's phase centre taken out. A cut goes on
    over a pole with this `sign`, or stops there if that is 0.
    """
    theta, phi = np.degrees(grid.theta), np.degrees(grid.phi)
    centres = fit_phase_centres(replace(grid, known=np.asarray(present.any(axis=2))), patterns, None, vector)
    vectors = grid.directions.vectors.reshape(*grid.shape, 3)
    opposite = np.searchsorted(phi, (phi + 180) % 360 - 1e-3) % len(phi)
    has_opposite = (np.abs((phi[opposite] - phi) % 360 - 180) < 1e-3) & bool(sign)
    north, south = np.flatnonzero(theta > 1e-6)[::-1], np.flatnonzero(theta < 180 - 1e-6)[::-1]

    alike: dict[bytes, list[int]] = {}
    for port in range(present.shape[2]):
        alike.setdefault(present[:, :, port].tobytes(), []).append(port)
    for ports in alike.values():
        known = present[:, :, ports[0]].copy()
        if known.all():
            continue
        phases = np.exp(1j * vectors @ centres[ports].T)[:, :, None]
        centred, widths = patterns[..., ports] / phases, np.where(known, 0.0, np.inf)
        for column in np.flatnonzero(~known.all(axis=0)):
            nodes, values, held = theta, centred[:, column], known[:, column]
            if has_opposite[column]:
                far, far_held = sign * centred[:, opposite[column]], known[:, opposite[column]]
                nodes = np.r_[-theta[north], theta, 360 - theta[south]]
                values, held = np.r_[far[north], values, far[south]], np.r_[far_held[north], held, far_held[south]]
            _fill_line(nodes[held], values[held], theta, centred[:, column], widths[:, column], widest_deg[0])
        for row in np.flatnonzero(~known.all(axis=1)):
            nodes = np.concatenate([phi[known[row]] + turn for turn in (-360, 0, 360)])
            values = np.concatenate([centred[row, known[row]]] * 3)
            _fill_line(nodes, values, phi, centred[row], widths[row], widest_deg[1])
        patterns[..., ports] = np.where(known[:, :, None, None], patterns[..., ports], centred * phases)
        present[..., ports] = np.isfinite(widths)[:, :, None]


def _fill_line(
    nodes: RealArray, values: ComplexArray, places: RealArray, line: ComplexArray, widths: RealArray, widest: float
) -> None:
    """Write into `line` at those `places` whose gap here is narrower than any that `widths` records."""
    from scipy.interpolate import Akima1DInterpolator

    cells = np.diff(nodes)
    cell = np.searchsorted(nodes, places)
    gaps = np.r_[np.inf, cells, np.inf][cell] if len(cells) else np.full(len(places), np.inf)
    if not len(wanted := np.flatnonzero((gaps <= widest) & (gaps < widths))):
        return
    # Akima's spline is local, and does not ring on noise as a cubic spline does across a gap.
    parts = np.ascontiguousarray(values).reshape(len(nodes), -1).view(float)
    found = Akima1DInterpolator(nodes, parts, method="makima")(places[wanted])
    line[wanted] = np.ascontiguousarray(found).view(complex).reshape(len(wanted), *line.shape[1:])
    widths[wanted] = gaps[wanted]
