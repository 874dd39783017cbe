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
from em_sparse.problem.goal import DEVIATION, Parameters
from em_sparse.problem.mask import Mask
from em_sparse.problem.pattern import BeamPattern, Bound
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
    # A user's pattern is a requirement, and stays. The reference array's was only a means to meet the masks.
    final = tuple(_with_users_pattern(fitter, parameters.deviation) for fitter in reference.fitters)
    fits = tuple(fitter.start(fit.weights) for fitter, fit in zip(final, selection.fits, strict=True))
    if final != reference.fitters:
        record.history.clear()
    survivors(Selection(final, selection.ports, fits), amplitudes, epsilon, record)
    if not record.history:
        record.offer(reference)


class _NearDesired(Constraint):
    """|F − desired·F(axis)| ≤ deviation, in listed directions. With F(axis) at 1 that is one more upper bound."""

    def __init__(
        self,
        pattern: BeamPattern,
        axis: Directions,
        directions: Directions,
        desired: ComplexArray,
        deviation: RealArray,
    ) -> None:
        super().__init__(pattern, Bound(0, Mask(upper_db=0), Region()), Kind.UPPER, Samples.listed(directions))
        values = (pattern.fields(directions)[:, 0] - np.outer(desired, pattern.fields(axis)[0, 0])) / deviation[:, None]
        self.__dict__["_table"] = values.T[:, :, None].copy()

    def rows(self, directions: Directions) -> Rows:
        return self.sampled_rows(np.argmax(directions.vectors @ self.samples.directions.vectors.T, axis=1))

    def excess_db_at(self, directions: Directions, weights: ComplexArray) -> RealArray:
        return self.excess_db(self.rows(directions), weights)


def _with_users_pattern(fitter: BeamFitter, deviation: float | None) -> BeamFitter:
    if fitter.pattern.desired is None:
        return fitter
    axis, directions, desired = fitter.pattern.desired
    tube = _NearDesired(fitter.pattern, axis, directions, desired, np.full(len(desired), deviation or DEVIATION))
    return BeamFitter(fitter.pattern, fitter.limits, fitter.run, (*fitter.constraints, tube))


def _held(fitter: BeamFitter, reference: Fit, deviation: float | None) -> BeamFitter:
    """The paper's convex problem: the lower masks give way to a tube around the desired pattern."""
    pattern = fitter.pattern
    lower = [each for each in fitter.constraints if each.kind is Kind.LOWER and each.bound.mask.field == "co"]
    if pattern.desired is not None:
        axis, tube = pattern.desired[0], _with_users_pattern(fitter, deviation).constraints[-1]
    elif lower:
        axis, directions = reference.axis, Directions.joined([each.samples.directions for each in lower])
        desired = pattern.combined(directions, reference.weights)[:, 0]
        floor = np.concatenate([field_ratio(each.bound.level_db(each.samples.directions)) for each in lower])
        room = np.abs(desired) - floor
        if pattern.direction is None:  # the peak may rise by the deviation, and the floor with it
            room = np.full(len(room), np.min(room / (1 + floor)))
        widths = np.maximum(room, 1e-3) if deviation is None else np.full(len(floor), deviation)
        tube = _NearDesired(pattern, axis, directions, desired, widths)
    else:
        return fitter
    if pattern.direction is None:
        aimed = {"theta": float(np.degrees(axis.theta[0])), "phi": float(np.degrees(axis.phi[0]))}
        pattern = replace(pattern, beam=pattern.beam.model_copy(update=aimed))
    kept = (each for each in fitter.constraints if each.kind is not Kind.PEAK and each not in lower)
    return BeamFitter(pattern, fitter.limits, fitter.run, (*kept, tube))
