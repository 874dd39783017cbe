"""A fit and its working set: which directions join it, and which may leave."""

from dataclasses import dataclass, replace

import numpy as np

from em_sparse._types import ComplexArray
from em_sparse.antenna.directions import Directions
from em_sparse.synthesis.constraints import Constraint, Kind, Rows
from em_sparse.synthesis.formulation import Step

# Peaks this near to their bound are added too.
_WATCHED_DB = {Kind.UPPER: 3.0, Kind.FLOATING: 3.0, Kind.AXIAL: 3.0, Kind.LOWER: 1.0, Kind.PEAK: 1.0}
_CLIMBED_DB = 1.5
_MANY_PORTS = 100


@dataclass(frozen=True, eq=False)
class Fit:
    """Weights for every port, which give a field of 1 on `axis`, and what the next fit can start from.

    `ratio` is the worst ratio of field to fixed bound, and `level` that to floating bound.
    """

    weights: ComplexArray
    axis: Directions
    ratio: float
    level: float
    working: tuple[Rows, ...]
    step: Step | None = None  # its duals belong to the first rows of `working`


@dataclass(frozen=True, eq=False)
class Peaks:
    worst_db: float
    rows: Rows


def even_rows(constraint: Constraint, ports: int, samples: int) -> Rows:
    """A lower bound must know the phase all over its region. Others need enough rows to leave no weight free.

    `samples` is the number that all the beam's constraints have together.
    """
    count = len(constraint.samples)
    if constraint.kind is Kind.LOWER:
        return constraint.sampled_rows(np.unique(np.linspace(0, count - 1, min(count // 5 + 2, 250)).astype(int)))
    wanted = max(40, 4 * ports * count // samples)
    # Steps of the golden ratio spread over a lattice of any width.
    return constraint.sampled_rows(
        np.unique((np.arange(min(count // 5 + 2, wanted)) * 0.6180339887 % 1 * count).astype(int))
    )


def uncrowded(constraints: tuple[Constraint, ...], fit: Fit, step: Step) -> Fit:
    """Without the rows that are neither loaded nor new, and that a newer row on the same peak has overtaken."""
    strongest, working = max(pressure.max(initial=0.0) for pressure in step.pressures), []
    for constraint, rows, pressure in zip(constraints, fit.working, step.pressures, strict=True):
        old = rows.directions.vectors[: len(pressure)]
        excess_db = constraint.excess_db(rows, step.weights)
        near = (
            np.sum(old**2, axis=1)[:, None]
            - 2 * old @ rows.directions.vectors.T
            + np.sum(rows.directions.vectors**2, axis=1)
            < (constraint.pattern.lobe / 8) ** 2
        )
        overtaken = np.sum(near & (excess_db > excess_db[: len(old), None]), axis=1) >= 3
        idle = (pressure < 1e-3 * strongest) & overtaken
        working.append(
            rows if constraint.kind is Kind.LOWER else rows[np.r_[~idle, np.ones(len(rows) - len(old), bool)]]
        )
    return replace(fit, working=tuple(working), step=None)


def peaks_of(constraint: Constraint, weights: ComplexArray, allowed_db: float, climbs: int) -> Peaks:
    """The constraint's highest peaks that come near what is allowed, or near the highest if anything is."""
    values = constraint.sampled_excess_db(weights)
    worst_db = float(values.max())
    near_db = worst_db if np.isinf(allowed_db) else allowed_db
    near_db = min(near_db, worst_db) if constraint.kind is Kind.PEAK else near_db
    peaks = constraint.samples.peaks(values, near_db - (_CLIMBED_DB if climbs else _WATCHED_DB[constraint.kind]))
    most = 60 + 2 * np.count_nonzero(weights)
    if not climbs or not len(peaks):
        return Peaks(worst_db, constraint.sampled_rows(peaks[:most]))
    tops, heights = constraint.samples.refine(peaks, lambda at: constraint.excess_db_at(at, weights), climbs)
    count = min(most, max(int(np.sum(heights > near_db - 0.05)), 1))
    return Peaks(max(worst_db, float(heights[0])), constraint.rows(tops[:count]))


def thinned(constraints: tuple[Constraint, ...], fit: Fit) -> Fit:
    """Without the rows that carry no load and are not near a peak: the working set would only grow otherwise."""
    step = fit.step
    if step is None:
        return fit
    strongest = max((pressure.max(initial=0.0) for pressure in step.pressures), default=0.0)
    working, forces, pressures, ports = [], [], [], int(np.count_nonzero(step.weights))
    for constraint, rows, force, pressure in zip(constraints, fit.working, step.forces, step.pressures, strict=True):
        loaded = np.flatnonzero(pressure > 1e-3 * strongest)
        kept = rows[loaded] + peaks_of(constraint, step.weights, step.allowed_db[constraint.kind], 0).rows
        if constraint.kind is Kind.LOWER or ports > _MANY_PORTS:
            kept += even_rows(constraint, ports, sum(len(each.samples) for each in constraints))
        working.append(kept)
        forces.append(force[loaded])
        pressures.append(pressure[loaded])
    return replace(fit, working=tuple(working), step=replace(step, forces=tuple(forces), pressures=tuple(pressures)))
