"""The current all along NEC's wires, from what it prints: the current at the centre of each segment.

On a segment, I(s) = I₀ + B sin ks + C (cos ks − 1). NEC-2 fixes B and C by what holds at the ends:

- At a junction the currents add up to nothing, and each wire's charge density goes as 1 / (ln(2/ka) − γ).
- At a free end, the current charges a flat cap: I = ∓ J₁(ka)/J₀(ka) · dI/d(ks).
- Where a wire joins its image in the ground, there is no charge.

Charge density is the slope of the current, so one unknown at each junction gives B and C everywhere.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from em_sparse.plugin import ComplexArray, RealArray

_QUADRATURE_ERROR = 2e-5


@dataclass(frozen=True, eq=False)
class Wires:
    """Segments, in metres. `axes` are unit vectors from end 1 to end 2, and `joins` is NEC's (segment, 2) I− and I+."""

    centres: RealArray
    axes: RealArray
    lengths: RealArray
    radii: RealArray
    joins: RealArray

    @classmethod
    def from_segments(cls, segments: RealArray, scale: float) -> "Wires":
        """From the table of `Output`, for a structure that was blown up by `scale`."""
        rise, bearing = np.radians(segments[:, 5:7].T)
        axes = np.column_stack([np.cos(rise) * np.cos(bearing), np.cos(rise) * np.sin(bearing), np.sin(rise)])
        radii = np.maximum(segments[:, 7], 2.5e-5)  # the thinnest are printed as zero
        return cls(segments[:, :3] / scale, axes.round(12), segments[:, 3] / scale, radii / scale, segments[:, 8:10])


def current_moments(wires: Wires, wavenumber: float, currents: ComplexArray) -> tuple[RealArray, ComplexArray]:
    """Short dipoles that radiate as these (segment, port) currents do: (point, 3) places and (point, 3, port) A·m."""
    half = wavenumber * wires.lengths[:, None] / 2
    sine, cosine = _coefficients(wires, wavenumber, currents)
    nodes, weights = np.polynomial.legendre.leggauss(_points_needed(float(half.max())))
    along = (half * nodes)[..., None]
    amps = currents[:, None] + sine[:, None] * np.sin(along) + cosine[:, None] * (np.cos(along) - 1)
    amps *= (wires.lengths[:, None] / 2 * weights)[..., None]
    places = wires.centres[:, None] + wires.axes[:, None] * along / wavenumber
    moments = wires.axes.astype(np.float32)[:, None, :, None] * amps.astype(np.complex64)[:, :, None]
    return places.reshape(-1, 3), np.ascontiguousarray(moments).reshape(-1, 3, currents.shape[1])


def _points_needed(half: float) -> int:
    """Gauss's rule of n points errs by under (x e / 4n)²ⁿ on exp(jxt). Current and path each turn `half` radians."""
    return next((n for n in range(2, 16) if (half * np.e / (2 * n)) ** (2 * n) < _QUADRATURE_ERROR), 16)


def _coefficients(wires: Wires, wavenumber: float, currents: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """B and C, as (segment, port)."""
    from scipy.sparse import csr_array, diags_array
    from scipy.sparse.linalg import splu

    count, half, ka = len(currents), wavenumber * wires.lengths / 2, wavenumber * wires.radii
    junctions, grounded = _junctions(wires.joins)
    # Which junction each segment's ends are at. Those in the ground have no charge to find, and no sum of currents.
    live = np.unique(junctions[~grounded])
    if not len(live):
        return np.zeros_like(currents), np.zeros_like(currents)
    first, second = (
        csr_array((1.0 * ~grounded[:, end], (np.arange(count), junctions[:, end])), (count, 2 * count))[:, live]
        for end in (0, 1)
    )
    share = 1 / (np.log(2 / ka) - np.euler_gamma)
    sine = diags_array(share / (2 * np.cos(half))) @ (first + second)
    cosine = diags_array(share / (2 * np.sin(half))) @ (first - second)
    odd, even = diags_array(np.sin(half)) @ sine, diags_array(np.cos(half) - 1) @ cosine
    cap = share * ka / 2 * (1 - ka**2 / 8) / (1 - ka**2 / 4)
    free = wires.joins == 0
    caps = diags_array(first.T @ (cap * free[:, 0]) + second.T @ (cap * free[:, 1]))
    inflow = second.T @ (even + odd) - first.T @ (even - odd) + caps
    charges = splu(inflow.tocsc().astype(complex)).solve((first - second).T @ currents)
    return sine @ charges, cosine @ charges


def _junctions(joins: RealArray) -> tuple[NDArray[np.integer], NDArray[np.bool_]]:
    """A number for the junction at each (segment, end), and whether that end is in the ground.

    NEC names the next segment round a junction, with a minus sign if like ends meet, and itself at a ground.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.arange(joins.size).reshape(-1, 2)
    grounded = joins == np.arange(1, len(joins) + 1)[:, None]
    others = 2 * (np.abs(joins).astype(int) - 1) + np.where(joins < 0, [0, 1], [1, 0])
    others = np.where((joins == 0) | grounded, ends, others)
    links = coo_array((np.ones(ends.size), (ends.ravel(), others.ravel())), (ends.size, ends.size))
    return connected_components(links, directed=False)[1].reshape(-1, 2), grounded
