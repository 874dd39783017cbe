"""Weights to start a beam from. Where the problem is not convex, their phase decides which optimum is found."""

from collections.abc import Iterator

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import ROUGH, BeamFitter, Fit
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.symmetry import real_basis

_STARTS = 5


def starting_weights(fitter: BeamFitter, ports: IndexArray) -> Iterator[ComplexArray]:
    """Without end: the strongest beam, the most central port alone, all in phase, and then single ports at random.

    A port alone gives the main beam the phase of a source at that port.
    """
    rows = _main_beam_rows(fitter)[:, ports]

    def on_ports(values: ComplexArray) -> ComplexArray:
        weights = np.zeros(len(fitter.pattern.array), complex)
        weights[ports] = values
        return weights

    def alone(index: int) -> ComplexArray:
        return on_ports((np.arange(len(ports)) == index) + 0j)

    direction = fitter.pattern.direction
    strongest = rows[np.argmax(np.linalg.norm(rows, axis=1))] if direction is None else fitter.anchor(direction)[ports]
    yield on_ports(strongest.conj())
    strength = np.sum(np.abs(rows) ** 2, axis=0)
    shapes = rows / np.sqrt(strength + 1e-300)
    yield alone(int(np.argmax(strength * np.sum(shapes.conj() * ((rows @ rows.conj().T) @ shapes), axis=0).real)))
    yield on_ports(np.ones(len(ports), complex))
    while True:
        chances = strength**2 + 1e-300
        yield alone(int(fitter.run.random.choice(len(ports), p=chances / chances.sum())))


def best_margin(fitter: BeamFitter, ports: IndexArray) -> Fit | None:
    """The lowest ratio on these ports: exactly if the beam is convex, or else the best of several starts."""
    starts, aim = starting_weights(fitter, fitter.run.units.feeds(ports)), Aim(basis=real_basis(fitter, ports))
    fits = [fitter.fit(ports, fitter.start(next(starts)), aim, ROUGH) for _ in range(1 if fitter.convex else _STARTS)]
    return min((fit for fit in fits if fit is not None), key=lambda fit: fit.ratio, default=None)


def _main_beam_rows(fitter: BeamFitter) -> ComplexArray:
    """(row, port) fields where the beam should be: under its lower masks, or else wherever it may peak."""
    for kind in (Kind.LOWER, Kind.PEAK):
        if chosen := [each for each in fitter.constraints if each.kind is kind]:
            if kind is Kind.PEAK:  # the region with the loosest co-polar bound of its own
                masks = [fitter.pattern.beam.masks[each.bound.number] for each in chosen]
                chosen = [chosen[int(np.argmax([(mask.field != "cross", -1e3)[mask.floating] for mask in masks]))]]
            parts = [
                each.sampled_rows(np.arange(0, len(each.samples), len(each.samples) // 100 + 1)) for each in chosen
            ]
            return np.concatenate([part.values.reshape(-1, part.values.shape[2]) for part in parts])
    assert fitter.pattern.direction is not None
    return fitter.anchor(fitter.pattern.direction)[None]
