"""Leaps to distant selections, found by a tabu search on a least-squares stand-in for the masks.

A swap costs microseconds on the stand-in, against milliseconds for a solve. It learns where the masks bite: the duals
of every selection that is solved are blended into its row weights.
"""

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.synthesis.exchange import ROUGH
from em_sparse.synthesis.forecast import changes, forecast, quadratic
from em_sparse.synthesis.selection import Selection, Spacing

_MEMORY = 0.85
_STEPS = 60
_MOST_IDLE = 200


class Leaper:
    def __init__(self, start: Selection, spacing: Spacing) -> None:
        expected = forecast(start)
        self.pool = np.union1d(start.ports, expected.idle[np.argsort(expected.adding, kind="stable")[:_MOST_IDLE]])
        self._clashes = spacing.clashes(self.pool, self.pool)
        self._quiet = self._grams(start)
        self._visited = set[bytes]()

    def leap(self, start: Selection) -> Selection | None:
        """Another selection of the same size, solved. None if `start` lies outside the pool, or none is left."""
        if not np.isin(start.ports, self.pool).all():
            return None
        self._visited.add(start.ports.tobytes())
        ports = next((each for each in self._ranked(start) if each.tobytes() not in self._visited), None)
        if ports is None:
            return None
        self._visited.add(ports.tobytes())
        landed = start.refitted(ports, ROUGH)
        if landed is not None:
            self._quiet = [
                _MEMORY * old + (1 - _MEMORY) * new for old, new in zip(self._quiet, self._grams(landed), strict=True)
            ]
        return landed

    def _grams(self, selection: Selection) -> list[ComplexArray]:
        grams: list[ComplexArray] = []
        for fitter, fit in zip(selection.fitters, selection.fits, strict=True):
            rows = quadratic(fitter, fit).quiet[:, self.pool]
            grams.append(rows.conj().T @ rows * fit.ratio)
        return grams

    def _ranked(self, start: Selection) -> list[IndexArray]:
        """The selections that a tabu search passes through, the best first."""
        beams = []
        for fitter, fit, quiet in zip(start.fitters, start.fits, self._quiet, strict=True):
            model = quadratic(fitter, fit)
            held, wanted = model.held[:, self.pool], model.held @ fit.weights
            beams.append((quiet + held.conj().T @ held + model.ridge * np.eye(len(self.pool)), held.conj().T @ wanted))
        random, chosen = start.run.random, np.searchsorted(self.pool, start.ports)
        idle, frozen_until, values = np.setdiff1d(np.arange(len(self.pool)), chosen), np.zeros(len(self.pool)), {}
        start.run.spend(_STEPS * len(beams), len(chosen) ** 2 * len(self.pool))
        for step in range(_STEPS if len(idle) else 0):
            value, swapping = 0.0, np.zeros((len(chosen), len(idle)))
            for matrix, pull in beams:
                inverse, overlap = np.linalg.inv(matrix[np.ix_(chosen, chosen)]), matrix[np.ix_(chosen, idle)]
                weights = inverse @ pull[chosen]
                value -= np.vdot(pull[chosen], weights).real
                swapping += changes(
                    inverse, overlap, matrix.diagonal()[idle].real, weights, pull[idle] - overlap.conj().T @ weights
                )[2]
            values[tuple(np.sort(chosen))] = value
            swapping[frozen_until[chosen] > step] = swapping[:, frozen_until[idle] > step] = np.inf
            swapping[start.run.units.stay(self.pool[chosen])] = np.inf
            clashes = self._clashes[np.ix_(chosen, idle)]
            swapping[clashes.sum(axis=0) > clashes] = np.inf
            if np.isinf(swapping.min()):
                continue
            gone, new = divmod(int(np.argmin(swapping)), len(idle))
            chosen[gone], idle[new] = idle[new], chosen[gone]
            frozen_until[[idle[new], chosen[gone]]] = step + random.integers((3, 2), (9, 6))
        return [self.pool[list(each)] for each in sorted(values, key=values.__getitem__)]
