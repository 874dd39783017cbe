"""The field of many driven ports in very many directions: their samples are added first, and interpolated once.

That equals the sum of the interpolated ports only if the grid is fine enough for the whole array's pattern. So it is
tried against that sum in some of the directions, and used only if it agrees.
"""

from collections.abc import Callable

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.centred import CentredPatterns
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.interpolation import Interpolator

_FEWEST_DIRECTIONS, _FEWEST_PORTS = 10_000, 12
_TRIALS = 1000
_STENCILS = (6, 8, 10)
_AGREEMENT = 1e-5  # −100 dB of the highest field among the trials
_DIRECTIONS_AT_ONCE = 1 << 12


def summed_first(
    interpolator: Interpolator,
    patterns: ComplexArray,
    centres: RealArray,
    directions: Directions,
    waves: ComplexArray,
    port_by_port: Callable[[Directions], ComplexArray],
) -> ComplexArray | None:
    """What `port_by_port` gives, as (direction, 2), for (θ, φ, 2, port) patterns that cover the sphere.

    None if this way is no quicker, or not accurate enough.
    """
    driven = centres[np.flatnonzero(waves)]
    if len(directions) < _FEWEST_DIRECTIONS or len(driven) < _FEWEST_PORTS or not directions.visible.all():
        return None
    level, above = np.abs(waves).max(), patterns[: interpolator.rows]
    samples = above.reshape(-1, len(waves)) @ (waves / level).astype(patterns.dtype)
    centre = (driven.min(axis=0) + driven.max(axis=0)) / 2
    whole = CentredPatterns(interpolator.grid, samples.astype(complex).reshape(*above.shape[:3], 1), centre[None])

    def interpolated(some: Directions, points: int) -> ComplexArray:
        parts = (some[start : start + _DIRECTIONS_AT_ONCE] for start in range(0, len(some), _DIRECTIONS_AT_ONCE))
        fields = [whole.fields(interpolator.matrix(part, points)[0], part.vectors, np.arange(1)) for part in parts]
        return np.concatenate(fields)[..., 0] * level

    rim = interpolator.near_silence(directions.theta, max(_STENCILS))
    if len(inner := np.flatnonzero(~rim)) < _FEWEST_DIRECTIONS / 2:
        return None
    trial = directions[np.random.default_rng(0).choice(inner, _TRIALS, replace=False)]
    expected = port_by_port(trial)
    for points in _STENCILS:
        if np.abs(interpolated(trial, points) - expected).max() <= _AGREEMENT * np.abs(expected).max():
            result = np.empty((len(directions), 2), complex)
            result[inner], result[rim] = interpolated(directions[inner], points), port_by_port(directions[rim])
            return result
    return None
