"""A phase reference that wanders from one direction to the next.

All ports share the error in each direction, so no magnitude of any combined pattern depends on it. It only spoils
interpolation, and any smooth reference serves as well as the true one.
"""

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.phase_centre import few_pairs, fit_to_pairs, pair_products

_LEAST_DRIFT = 0.1  # radians rms between neighbours; less does no harm
_OVER_THE_PORTS_OWN = 1.5
_ELEMENT_SLOPE = 0.6  # radians for each radian: on a coarse grid, the phase of like elements is shared too
PAIRS_JUDGED = 800
_BATCH = 4096

Pairs = tuple[IndexArray, IndexArray]


def drifts(directions: Directions, samples: ComplexArray, pairs: Pairs, polarized: bool) -> bool:
    """Whether the phase that (direction, 2, port) samples share jumps more between neighbours than their own do."""
    chords, products = _close_products(directions, samples, pairs, polarized)
    if samples.shape[2] < 2 or not products.any():
        return False
    centred = products * np.exp(-1j * chords @ _relative_centres(chords, products).T)
    shared = centred.sum(axis=1, keepdims=True)
    own = _rms_phase(centred * _unit(shared).conj())
    common = _rms_phase(shared * np.exp(-1j * chords @ fit_to_pairs(chords, shared).T))
    smooth = _ELEMENT_SLOPE * float(np.median(np.linalg.norm(chords, axis=1)))
    return common > max(_LEAST_DRIFT, smooth, _OVER_THE_PORTS_OWN * own)


def steadying(directions: Directions, samples: ComplexArray, pairs: Pairs, polarized: bool) -> ComplexArray:
    """The factor for each direction that makes the samples smoothest from neighbour to neighbour.

    It is the phase of the lowest eigenvector of the connection Laplacian, found by inverse iteration.
    """
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import splu

    centres = _relative_centres(*_close_products(directions, samples, pairs, polarized))
    links = np.zeros(len(pairs[0]), complex)
    for start in range(0, len(links), _BATCH):
        part = slice(start, start + _BATCH)
        chords, products = pair_products(directions, samples, pairs[0][part], pairs[1][part], polarized)
        links[part] = np.sum(products * np.exp(-1j * chords @ centres.T), axis=1)
    if not links.any():
        return np.ones(len(directions), complex)
    weights = np.sqrt(np.abs(links) / np.abs(links).max())
    joined = coo_array((weights * _unit(links), pairs), shape=(len(directions),) * 2)
    degrees = np.bincount(np.concatenate(pairs), np.tile(weights, 2), len(directions)) + 1e-9
    solver = splu((diags_array(degrees * (1 + 1e-9)) - joined - joined.conj().T).tocsc())
    factors = np.exp(2j * np.pi * np.random.default_rng(0).random(len(directions)))
    for _ in range(20):
        factors = solver.solve(degrees * factors)
        factors /= np.abs(factors).max()
    return np.exp(1j * np.angle(factors))


def _close_products(
    directions: Directions, samples: ComplexArray, pairs: Pairs, polarized: bool
) -> tuple[RealArray, ComplexArray]:
    """Of pairs that neither lie across a gap nor all but coincide, as they do around a pole."""
    pairs = few_pairs(*pairs, PAIRS_JUDGED)
    lengths = np.linalg.norm(directions.vectors[pairs[0]] - directions.vectors[pairs[1]], axis=1)
    usual = np.median(lengths[lengths > 1e-6]) if np.any(lengths > 1e-6) else 1.0
    close = (lengths > 0.2 * usual) & (lengths < 2.5 * usual)
    return pair_products(directions, samples, pairs[0][close], pairs[1][close], polarized)


def _relative_centres(chords: RealArray, products: ComplexArray) -> RealArray:
    """Phase centres as seen from that of the strongest port, which the drift does not touch."""
    strongest = np.argmax(np.abs(products).sum(axis=0))
    centres = fit_to_pairs(chords, products * products[:, [strongest]].conj())
    # On a curved array that port does not see every direction, so the fit is made again against all of them.
    shared = np.sum(products * np.exp(-1j * chords @ centres.T), axis=1, keepdims=True)
    return fit_to_pairs(chords, products * _unit(shared).conj(), centres)


def _unit(values: ComplexArray) -> ComplexArray:
    return np.exp(1j * np.angle(values))


def _rms_phase(values: ComplexArray) -> float:
    weights = np.abs(values)
    return float(np.sqrt(np.sum(weights * np.angle(values) ** 2) / max(weights.sum(), 1e-300)))
