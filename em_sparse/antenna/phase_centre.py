"""The point from which a sampled pattern's phase varies least."""

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.grid import Grid

_MOST_PAIRS = 2000
_SEARCH_STEPS = 5  # each way from the origin, of a quarter turn of phase between neighbouring samples
_FIT_ROUNDS = 3


def fit_phase_centres(
    grid: Grid, patterns: ComplexArray, hints: RealArray | None = None, polarized: bool = True
) -> RealArray:
    """Each port's phase centre times the wavenumber, as (port, 3), from (θ, φ, 2, port) patterns."""
    pairs = few_pairs(*_neighbours(grid))
    samples = patterns.reshape(-1, 2, patterns.shape[-1])
    return fit_to_pairs(*pair_products(grid.directions, samples, *pairs, polarized), hints)


def few_pairs(first: IndexArray, second: IndexArray, most: int = _MOST_PAIRS) -> tuple[IndexArray, IndexArray]:
    """An even choice of enough of them for a fit."""
    if len(first) <= most:
        return first, second
    chosen = np.random.default_rng(0).choice(len(first), most, replace=False)
    return first[chosen], second[chosen]


def pair_products(
    directions: Directions, samples: ComplexArray, first: IndexArray, second: IndexArray, polarized: bool
) -> tuple[RealArray, ComplexArray]:
    """For pairs of (direction, 2, port) samples, û₂ − û₁ as (pair, 3), and conj(F₁)·F₂ as (pair, port)."""
    later = samples[second]
    if polarized:  # components are compared as vectors, since the θ and φ unit vectors turn between samples
        turn = directions[first].basis() @ directions[second].basis().transpose(0, 2, 1)
        later = (turn @ np.ascontiguousarray(later, complex).view(float)).view(complex)
    return directions.vectors[second] - directions.vectors[first], np.sum(samples[first].conj() * later, axis=1)


def fit_to_pairs(chords: RealArray, products: ComplexArray, hints: RealArray | None = None) -> RealArray:
    """The phase centres that explain what `pair_products` gives.

    A source at r advances the phase by k (û₂ − û₁)·r between neighbouring samples. That may exceed half a turn, so the
    least-squares fit starts from the best point of a coarse search, which includes the `hints`.
    """
    if not np.any(np.abs(chords) > 1e-9):
        return np.zeros((products.shape[1], 3)) if hints is None else hints
    products = products / np.maximum(np.abs(products).max(axis=0), 1e-300)  # any level must fit single precision
    reach = np.linalg.norm(chords, axis=1).max()
    heard = products.any(axis=1)  # half of the pairs may lie beneath a ground
    chords, products = chords[heard], products[heard]
    steps = np.arange(-_SEARCH_STEPS, _SEARCH_STEPS + 1) * np.pi / (2 * reach)
    starts = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    starts = starts if hints is None else np.vstack([starts, hints])
    real, imaginary = products.real.astype(np.float32), products.imag.astype(np.float32)
    turns = ((part @ chords.T).astype(np.float32) for part in np.array_split(starts, 32))
    coherence = np.concatenate([np.cos(each) @ real + np.sin(each) @ imaginary for each in turns])
    # Where the data cannot tell two points apart, as across a single cut, take the one nearer to the hint.
    distance = np.linalg.norm(starts[:, None] - (0 if hints is None else hints), axis=2) * reach
    centres = starts[np.argmax(coherence - 1e-3 * np.abs(products).sum(axis=0) * distance, axis=0)]

    weights, phases = np.abs(products), np.angle(products)
    inverses = np.linalg.pinv(np.einsum("pn,pi,pj->nij", weights, chords, chords, optimize=True), rcond=1e-4)
    for _ in range(_FIT_ROUNDS):
        errors = phases - chords @ centres.T
        errors -= 2 * np.pi * np.rint(errors / (2 * np.pi))
        centres = centres + np.einsum("nij,nj->ni", inverses, (weights * errors).T @ chords)
    return centres


def _neighbours(grid: Grid) -> tuple[IndexArray, IndexArray]:
    """Each known node with the next in its column and in its row, unless an unusual gap lies between."""
    columns, rows = np.nonzero(grid.known.T)
    along_theta = _steps(rows * len(grid.phi) + columns, columns, grid.theta[rows])
    rows, columns = np.nonzero(grid.known & (np.sin(grid.theta) > 1e-6)[:, None])
    along_phi = _steps(rows * len(grid.phi) + columns, rows, grid.phi[columns])
    return np.r_[along_theta[0], along_phi[0]], np.r_[along_theta[1], along_phi[1]]


def _steps(nodes: IndexArray, lines: IndexArray, angles: RealArray) -> tuple[IndexArray, IndexArray]:
    gaps = np.diff(angles)
    close = (np.diff(lines) == 0) & (gaps < np.pi / 3)
    if close.any():
        close &= gaps < 2.5 * np.quantile(gaps[close], 0.75)
    return nodes[:-1][close], nodes[1:][close]
