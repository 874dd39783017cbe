"""Sparse arrays by iteratively reweighted least squares (Mustapha and others).

    repeat
        minimise Σ |w|² (|w_last|² + ε)^(p/2 − 1), with the masks held
    until the weights settle
    discard the elements under the threshold
    fit the rest for the lowest ratio to the masks

The paper gives no value of ε. Here it starts at 1 and falls tenfold whenever the weights settle, down to `epsilon`
(Chartrand and Yin, 2008).
"""

import numpy as np

from em_sparse._types import RealArray
from em_sparse.problem.goal import Parameters
from em_sparse.synthesis.exchange import ROUGH
from em_sparse.synthesis.formulation import Aim, Basis
from em_sparse.synthesis.pruning import survivors
from em_sparse.synthesis.reweighting import held_ratio
from em_sparse.synthesis.selection import Record, Selection

P = 0.0
EPSILON = 1e-6  # of the largest amplitude's square
THRESHOLD = 0.01  # of the largest amplitude
ITERATIONS = 150
_SETTLED = 0.02
_SPAN_TOLERANCE = 1e-7


def irls(start: Selection, record: Record, parameters: Parameters) -> None:
    p, least, threshold = parameters.p or P, parameters.epsilon or EPSILON, parameters.threshold or THRESHOLD
    selection, ratio, epsilon = start, held_ratio(start), max(1.0, least)
    amplitudes: RealArray = np.ones(len(start.amplitudes))
    for number in range(parameters.iterations or ITERATIONS):
        if (following := least_squares(selection, (amplitudes**2 + epsilon) ** (p / 2 - 1), ratio)) is None:
            break
        change = np.abs(following.amplitudes - amplitudes).max()
        selection, amplitudes = following, following.amplitudes
        record.run.history.append(selection.iteration("irls", int(np.sum(amplitudes > threshold))))
        record.run.progress(f"Reweighting: iteration {number + 1} has {np.sum(amplitudes > threshold)} elements")
        if change < _SETTLED and epsilon > least:
            epsilon = max(epsilon / 10, least)
        elif change < _SETTLED / 5:
            break
    survivors(selection, amplitudes, threshold, record)


def least_squares(start: Selection, costs: RealArray, ratio: float) -> Selection | None:
    """The least Σ costs |w|² over all ports.

    The answer lies in the span of the masks' rows, which for dense candidates has far fewer dimensions than there are
    ports. It is sought there.
    """
    ports, roots, fits = np.arange(len(costs)), np.sqrt(start.run.units.spread(costs)), []
    for fitter, fit in zip(start.fitters, start.fits, strict=True):
        rows = fitter.row_space / roots
        powers, left = np.linalg.eigh(rows @ rows.conj().T)
        kept = powers > _SPAN_TOLERANCE**2 * powers[-1]
        span = rows.conj().T @ (left[:, kept] / np.sqrt(powers[kept]))
        basis = Basis(np.hstack([span, 1j * span]) / roots[:, None])
        aim = Aim(ratio=ratio, norm=span.conj().T * roots, basis=basis, free=True)
        if (found := fitter.fit(ports, fit, aim, ROUGH)) is None:
            return None
        fits.append(found)
    return Selection(start.fitters, ports, tuple(fits))
