"""Sparse arrays by reweighted L1, with a cross-polar bound (Buttazzoni and Vescovo).

    take a desired complex pattern for the main beam: the user's, or that of a reference array
    start from the least-norm excitations of the dense array
    repeat
        minimise Σ |w| / (|w_last| + ε), with the main beam near the desired one and all upper bounds held
    until the number of elements with |w| > ε has been the same three times

Those elements are the array. Their excitations are then fitted once more, since switching the rest off moves the
pattern.
"""

from dataclasses import replace

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.problem.goal import Parameters
from em_sparse.problem.mask import Mask
from em_sparse.problem.pattern import Bound
from em_sparse.problem.region import Region
from em_sparse.problem.samples import Samples
from em_sparse.synthesis.constraints import Constraint, Kind, Rows
from em_sparse.synthesis.exchange import BeamFitter, Fit
from em_sparse.synthesis.irls import least_squares
from em_sparse.synthesis.pruning import survivors
from em_sparse.synthesis.reweighting import held_ratio, least_l1
from em_sparse.synthesis.selection import Record, Selection
from em_sparse.units import field_ratio

EPSILON = 0.003  # of the largest amplitude
ITERATIONS = 30
_DEVIATION = 0.01  # from a user's pattern, as a share of the beam's level


def reweighted_l1(reference: Selection, record: Record, parameters: Parameters) -> None:
    epsilon, pool = parameters.epsilon or EPSILON, np.arange(len(reference.amplitudes))
    held = [
        _held(fitter, fit, parameters.deviation) for fitter, fit in zip(reference.fitters, reference.fits, strict=True)
    ]
    fits = tuple(fitter.start(fit.weights) for fitter, fit in zip(held, reference.fits, strict=True))
    selection, ratio = Selection(tuple(held), reference.ports, fits), held_ratio(reference)
    amplitudes = (least_squares(selection, np.ones(len(pool)), ratio) or selection).amplitudes
    counts: list[int] = []
    for _ in range(parameters.iterations or ITERATIONS):
        if (following := least_l1(selection, pool, 1 / (amplitudes + epsilon), ratio, rounds=8)) is None:
            break
        selection, amplitudes = following, following.amplitudes
        counts.append(int(np.sum(amplitudes > epsilon)))
        record.run.history.append(selection.iteration("reweighted-l1", counts[-1]))
        record.run.progress(f"Reweighting: iteration {len(counts)} has {counts[-1]} elements")
        if len(counts) >= 3 and len(set(counts[-3:])) == 1:
            break
    fits = tuple(fitter.start(fit.weights) for fitter, fit in zip(reference.fitters, selection.fits, strict=True))
    survivors(replace(reference, fits=fits), amplitudes, epsilon, record)


class _NearDesired(Constraint):
    """|F − desired·anchor| ≤ deviation, in listed directions. With the anchor at 1 that is one more upper bound."""

    def __init__(self, fitter: BeamFitter, directions: Directions, desired: ComplexArray, deviation: RealArray) -> None:
        region, pattern = Region(), fitter.pattern
        super().__init__(pattern, Bound(0, Mask(upper_db=0), region), Kind.UPPER, Samples.listed(directions))
        values = (pattern.fields(directions)[:, 0] - np.outer(desired, pattern.on_axis)) / deviation[:, None]
        self.__dict__["_table"] = values.T[:, :, None].copy()

    def rows(self, directions: Directions) -> Rows:
        return self.sampled_rows(np.argmax(directions.vectors @ self.samples.directions.vectors.T, axis=1))

    def excess_db_at(self, directions: Directions, weights: ComplexArray) -> RealArray:
        return self.excess_db(self.rows(directions).values @ weights)


def _held(fitter: BeamFitter, reference: Fit, deviation: float | None) -> BeamFitter:
    """The paper's convex problem: the lower masks give way to a tube around the desired pattern."""
    pattern, rows = fitter.pattern, fitter.pattern.beam.desired
    lower = [each for each in fitter.constraints if each.kind is Kind.LOWER and each.bound.mask.field == "co"]
    if rows is None and not lower:
        return fitter
    axis = reference.axis
    if rows is None:
        directions = Directions.joined([each.samples.directions for each in lower])
        desired = pattern.combined(directions, reference.weights)[:, 0]
        floor = np.concatenate([field_ratio(each.bound.level_db(each.samples.directions)) for each in lower])
        # Without a direction the peak may rise by the deviation, and the floor with it.
        room = (
            np.abs(desired) - floor
            if pattern.direction
            else np.min((np.abs(desired) - floor) / (1 + floor)) + 0 * floor
        )
        widths = np.maximum(room, 1e-3) if deviation is None else np.full(len(floor), deviation)
    else:
        theta, phi, level_db, phase_deg = np.array(rows).T
        directions, desired = (
            Directions.from_degrees(theta, phi),
            field_ratio(level_db) * np.exp(1j * np.radians(phase_deg)),
        )
        nearest = np.argmax(np.abs(desired) if pattern.direction is None else directions.vectors @ axis.vectors[0])
        axis = pattern.direction or directions[nearest]
        desired, widths = desired / desired[nearest], np.full(len(theta), deviation or _DEVIATION)
    pinned = replace(pattern)
    pinned.__dict__["direction"] = axis
    kept = tuple(each for each in fitter.constraints if each.kind is not Kind.PEAK and each not in lower)
    held = BeamFitter(pinned, fitter.limits, fitter.run, kept)
    return BeamFitter(pinned, fitter.limits, fitter.run, (*kept, _NearDesired(held, directions, desired, widths)))
