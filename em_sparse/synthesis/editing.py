"""Layouts with an element more or fewer, and weights to start from, all by least squares on the smooth model."""

from dataclasses import replace

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.synthesis.sliding import Slider, State
from em_sparse.synthesis.smooth import BeamState, Terms

_P = 6.0
_EVEN_SHARE = 0.5  # of the row weights, spread over all samples
_ANCHOR_STIFFNESS = 1e3
_LAWSON_ROUNDS = 3


def fitted(slider: Slider, layout: ModelledArray, source: RealArray) -> State:
    """Least-squares weights: a main beam with the phase of a source at the point `source`, and nothing elsewhere."""
    weights = []
    for terms, norm in zip(slider.terms, slider.largest_norms, strict=True):
        rows = terms.rows(layout)[:, 0].astype(complex)
        wanted, emphasis = _wanted(terms, rows, source)
        for _ in range(_LAWSON_ROUNDS):
            weighted = rows.conj().T * (emphasis / emphasis[int(terms.anchored) :].sum())
            ridge = len(layout) / min(norm, 30.0) ** 2
            own = np.linalg.solve(weighted @ rows + ridge * np.eye(len(layout)), weighted @ wanted)
            error = np.abs(rows @ own - wanted) * np.maximum(np.abs(terms.gains), 1)
            emphasis[int(terms.anchored) :] *= (0.3 + error / (error.max() + 1e-30))[int(terms.anchored) :]
        slider.run.spend(3, rows.size * len(layout))
        weights.append(own)
    return slider.state(layout, weights)


def _wanted(terms: Terms, rows: ComplexArray, source: RealArray) -> tuple[ComplexArray, RealArray]:
    vectors = terms.vectors[:: terms.components]
    lower = terms.gains < 0
    size = np.where(lower, 1 - 1 / np.minimum(terms.gains, -1), 0)
    emphasis = np.where(lower, np.abs(terms.gains) ** 1.5, terms.gains == 1).astype(float) + 1e-9
    if terms.anchored:
        size[0], emphasis[0] = (
            1,
            _ANCHOR_STIFFNESS * emphasis.sum() * np.abs(rows).max() ** 2 / np.abs(rows[0]).max() ** 2,
        )
    return size * np.exp(1j * terms.wavenumber * (vectors - terms.steering) @ source), emphasis


def _quadratic(beam: BeamState, shares: RealArray) -> tuple[RealArray, ComplexArray, ComplexArray]:
    """Row weights, the weighted rows, and the inverse of their Gram matrix."""
    terms = beam.terms
    loads = (shares[:-1] + _EVEN_SHARE / len(shares)) * np.where(np.abs(terms.gains) > 1, terms.gains**2 / 2, 1)
    if terms.anchored:
        loads[0] = (
            _ANCHOR_STIFFNESS * loads @ np.sum(np.abs(beam.rows) ** 2, axis=(1, 2)) / np.sum(np.abs(beam.rows[0]) ** 2)
        )
    roots = np.sqrt(loads).repeat(terms.components)
    rows = beam.rows.reshape(len(roots), -1) * roots[:, None]
    ridge = (0.05 + shares[-1]) / min(beam.largest_norm, 30 * float(np.linalg.norm(beam.weights))) ** 2
    return roots, rows, np.linalg.inv(rows.conj().T @ rows + ridge * np.eye(rows.shape[1]))


class Editor:
    """Removals from one state, and additions to it."""

    def __init__(self, slider: Slider, state: State) -> None:
        self.slider, self.state, self.shares = slider, state, state.shares(_P)[0]
        self.models = [_quadratic(beam, shares) for beam, shares in zip(state.beams, self.shares, strict=True)]
        slider.run.spend(2 * len(self.models), self.models[0][1].size * len(state) / 4)

    def losses(self) -> RealArray:
        """How much each element would be missed."""
        pairs = zip(self.state.beams, self.models, strict=True)
        return np.sum([np.abs(beam.weights) ** 2 / inverse.diagonal().real for beam, (_, _, inverse) in pairs], axis=0)

    def without(self, gone: IndexArray) -> State:
        """The others make up for them as well as they can."""
        kept, weights = np.delete(np.arange(len(self.state)), gone), []
        for beam, (_, _, inverse) in zip(self.state.beams, self.models, strict=True):
            weights.append(
                (beam.weights - inverse[:, gone] @ np.linalg.solve(inverse[np.ix_(gone, gone)], beam.weights[gone]))[
                    kept
                ]
            )
        return self.slider.state(self.state.layout.chosen(kept), weights)

    def gains(self, sites: ModelledArray) -> RealArray:
        """How much an element at each of these sites would help."""
        gains = np.zeros(len(sites))
        for beam, shares, (roots, rows, inverse) in zip(self.state.beams, self.shares, self.models, strict=True):
            new = beam.terms.rows(sites).reshape(len(roots), -1)
            size = np.linalg.norm(beam.field, axis=1) + 1e-30
            pull = (shares[:-1] * beam.terms.gains / (np.maximum(beam.residuals[:-1], 1e-9) * size))[
                :, None
            ] * beam.field.conj()
            slope = pull.ravel() @ new - (np.sum(pull * beam.field) * new[0] if beam.terms.anchored else 0)
            new = new * roots[:, None]
            overlap, sizes = rows.conj().T @ new, np.sum(np.abs(new) ** 2, axis=0)
            novelty = sizes - np.sum(overlap.conj() * (inverse @ overlap), axis=0).real
            gains += np.abs(slope) ** 2 / (np.maximum(novelty, 0) + 0.02 * np.sum(np.abs(new[1:]) ** 2, axis=0) + 1e-30)
            self.slider.run.spend(2, new.size * (20 + len(self.state)))
        return gains

    def with_site(self, site: ModelledArray) -> State:
        """The new element starts idle."""
        old = self.state.layout
        layout = replace(
            old,
            names=old.names + site.names,
            positions=np.vstack([old.positions, site.positions]),
            owners=np.r_[old.owners, site.owners],
        )
        return self.slider.state(layout, [np.append(beam.weights, 0) for beam in self.state.beams])
