"""The best weights for one beam on given ports, with masks that hold between samples.

Solve on a working set of directions, add the peaks that the answer breaks, and repeat. Peaks are looked for among
fixed samples first, which is cheap, and between them once the samples hold.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.antenna.array import Array
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.fed import FedArray
from em_sparse.errors import SolverError
from em_sparse.problem.goal import Limits
from em_sparse.problem.pattern import BeamPattern
from em_sparse.solvers.program import Status
from em_sparse.synthesis.constraints import Constraint, Kind, Rows, constraints_of
from em_sparse.synthesis.drive import drive_rows
from em_sparse.synthesis.formulation import LEAST_LEVEL, Aim, Formulation, Step
from em_sparse.synthesis.run import Run
from em_sparse.synthesis.working_set import Fit, even_rows, peaks_of, thinned, uncrowded
from em_sparse.units import field_db, field_ratio

__all__ = ["CLOSE", "EXACT", "FINE", "ROUGH", "STEADY", "BeamFitter", "Fit", "Precision"]

_NORM_SAFETY = 1 - 1e-4
_BAND_SAFETY = 0.85  # the bound is imposed at the middle frequency, and checked at all
_MOST_ROUNDS = 80
_CROWDED = 300  # rows, besides those that the unknowns need
_BACKGROUND_ROWS = 900


@dataclass(frozen=True)
class Precision:
    """When a fit is done. Without `climbs`, the rounds of peak refinement, masks hold on the samples only."""

    overshoot_db: float
    progress_db: float  # the least gain for which a non-convex problem is linearised again
    climbs: int
    tolerance: float
    thins: bool = True  # for a next fit on other ports


ROUGH = Precision(0.05, 0.03, 0, 1e-4)
FINE = Precision(0.01, 0.01, 2, 1e-5)
STEADY = replace(FINE, tolerance=1e-6, thins=False)
CLOSE = Precision(0.003, 0.0005, 4, 1e-6, thins=False)
EXACT = Precision(0.001, 0.0005, 4, 1e-7, thins=False)


class BeamFitter:
    def __init__(
        self, pattern: BeamPattern, limits: Limits, run: Run, constraints: tuple[Constraint, ...] | None = None
    ) -> None:
        self.pattern, self.limits, self.run = pattern, limits, run
        self.constraints = constraints_of(pattern) if constraints is None else constraints
        self.drive_limited = limits.active_reflection_db is not None or limits.port_power is not None
        self.patterns = tuple(
            dict.fromkeys([pattern, *(each.pattern for each in self.constraints if each.reference is not None)])
        )
        upper = all(each.kind in (Kind.UPPER, Kind.FLOATING) and not each.cushion for each in self.constraints)
        self.convex = upper and not self.drive_limited and len(self.patterns) == 1
        self._overlaps: dict[bytes, ComplexArray] = {}

    def on(self, array: Array) -> "BeamFitter":
        """The same beam and samples, on an array that is no larger."""
        pattern = replace(self.pattern, array=array)
        return BeamFitter(
            pattern, self.limits, self.run, tuple(replace(each, pattern=pattern) for each in self.constraints)
        )

    def anchor(self, axis: Directions) -> ComplexArray:
        """The row that a fit holds at 1: the co-polar field on the axis, or a difference beam's slope."""
        pattern = self.pattern
        if pattern.direction is None:
            return pattern.fields(axis)[0, 0]
        return pattern.slope if pattern.difference else pattern.on_axis

    def overlap(self, ports: IndexArray) -> ComplexArray:
        if ports.tobytes() not in self._overlaps:
            self._overlaps = {ports.tobytes(): self.pattern.array.overlap(self.pattern.frequency_hz, ports)}
        return self._overlaps[ports.tobytes()]

    def cushioned(self, cushion: float) -> "BeamFitter":
        """With room for errors whose bound is this share of each port's field."""
        constraints = (
            replace(each, cushion=cushion * (each.kind not in (Kind.AXIAL, Kind.PEAK))) for each in self.constraints
        )
        return BeamFitter(self.pattern, self.limits, self.run, tuple(constraints))

    def drive(self, weights: ComplexArray, ports: IndexArray, *, shares: bool = True) -> ComplexArray:
        """At every frequency. Without `shares`, the limit on each port's power is left out."""
        limits = self.limits if shares else self.limits.model_copy(update={"port_power": None})
        patterns = self.patterns if self.drive_limited else ()
        rows = [drive_rows(limits, each.array, each.frequency_hz, weights, ports) for each in patterns]
        return np.concatenate([np.zeros((0, 2, len(weights)), complex), *rows])

    def drive_ratio(self, weights: ComplexArray) -> float:
        allowed, found = np.abs(self.drive(weights, np.flatnonzero(weights)) @ weights).T
        return float(np.max(found / allowed, initial=0.0))

    def largest_norm(self, ports: IndexArray) -> float:
        pattern = self.pattern
        if isinstance(pattern.array, FedArray):  # the check counts ports, not feeds
            network = pattern.array.feeds(None)
            pattern, ports = self._physical, np.flatnonzero(np.isin(network.sources, ports) & (network.ratios != 0))
        reserve = _NORM_SAFETY if len(self.patterns) == 1 else _BAND_SAFETY
        return float(np.sqrt(pattern.least_power(ports)) * field_ratio(self.limits.excitation_norm_db) * reserve)

    @cached_property
    def _physical(self) -> BeamPattern:
        assert isinstance(self.pattern.array, FedArray)
        return replace(self.pattern, array=self.pattern.array.physical)

    @cached_property
    def row_space(self) -> ComplexArray:
        """Orthonormal (row, port) rows that span those of all the samples."""
        parts = [
            each.sampled_rows(np.arange(0, len(each.samples), len(each.samples) // 1500 + 1)).values
            for each in self.constraints
        ]
        parts += [] if self.pattern.direction is None else [self.pattern.on_axis]
        rows = np.concatenate([part.reshape(-1, len(self.pattern.array)) for part in parts])
        _, sizes, right = np.linalg.svd(
            rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300), full_matrices=False
        )
        return right[sizes > 1e-8 * sizes[0]]

    @cached_property
    def background(self) -> ComplexArray:
        """An even sample of the rows of all upper bounds, as (row, port), scaled so that their squares give a mean."""
        upper = [each for each in self.constraints if each.kind in (Kind.UPPER, Kind.FLOATING)]
        ports, total = len(self.pattern.array), sum(len(each.samples) for each in upper)
        stride = max(total / _BACKGROUND_ROWS, 3)
        parts = [each.sampled_rows(np.arange(0, len(each.samples), stride).astype(int)).values for each in upper]
        rows = np.concatenate([np.zeros((0, ports), complex), *(part.reshape(-1, ports) for part in parts)])
        return rows / np.sqrt(max(len(rows), 1))

    def start(self, weights: ComplexArray, climbs: int = 0) -> Fit:
        """Any weights, as the start of a fit."""
        if self.pattern.direction is not None:
            weights = weights / (self.anchor(self.pattern.direction) @ weights + 1e-30)
        samples = sum(len(each.samples) for each in self.constraints)
        working = [even_rows(each, int(np.count_nonzero(weights)), samples) for each in self.constraints]
        return self._assess(weights, tuple(working), None, climbs)[0]

    def fit(self, ports: IndexArray, start: Fit, aim: Aim, precision: Precision, cutoff: float = np.inf) -> Fit | None:
        """The best weights on these ports. None if there are none, or their ratio would not get under `cutoff`."""
        ports, fit, before_db, climbs = self.run.units.feeds(ports), start, np.inf, 0
        for remaining in range(_MOST_ROUNDS, -1, -1):
            step = self.solve(ports, fit, aim, precision, cutoff if self.convex else 1.5 * cutoff)
            if step is None:
                return None if fit is start or self.convex or fit.ratio > cutoff else fit
            now_db = field_db(step.objective)
            progress_db, before_db = (0.0 if self.convex else before_db - now_db), now_db
            if aim.ratio is None and now_db - 5 * max(progress_db, 0) > field_db(cutoff):
                return None
            following, overshoot_db = self._assess(step.weights, fit.working, step, climbs, aim.free)
            settled = progress_db <= precision.progress_db or (
                progress_db < 10 * precision.progress_db and remaining < _MOST_ROUNDS - 15
            )
            if climbs < precision.climbs and settled and overshoot_db <= max(precision.overshoot_db, 0.1):
                climbs = precision.climbs
                following, overshoot_db = self._assess(step.weights, fit.working, step, climbs, aim.free)
            fit = following
            if (settled and overshoot_db <= precision.overshoot_db) or not remaining:
                break
            if progress_db > 2 * precision.progress_db and np.isfinite(progress_db):
                fit = thinned(self.constraints, fit)
            elif sum(map(len, fit.working)) > _CROWDED + 6 * len(ports):
                fit = uncrowded(self.constraints, fit, step)
        return thinned(self.constraints, fit) if precision.thins else fit

    def watching(self, fit: Fit, directions: list[Directions]) -> Fit:
        """The same fit, with more directions in the working set of each of the pattern's bounds."""
        extended = [
            old + each.rows(new) for old, each, new in zip(fit.working, self.constraints, directions, strict=False)
        ]
        return replace(fit, working=(*extended, *fit.working[len(extended) :]))

    def solve(
        self, ports: IndexArray, fit: Fit, aim: Aim, precision: Precision, ceiling: float = np.inf
    ) -> Step | None:
        """One program, on the fit's working set. Limits on the drive, once kept, take no share of the margin."""
        if self.drive_limited and not aim.free and self.drive_ratio(fit.weights) <= 1.0001:
            return self._solve(ports, fit, aim, precision, ceiling, True) or self._solve(
                ports, fit, aim, precision, ceiling, False
            )
        return self._solve(ports, fit, aim, precision, ceiling, False)

    def _solve(
        self, ports: IndexArray, fit: Fit, aim: Aim, precision: Precision, ceiling: float, held: bool
    ) -> Step | None:
        pattern = self.pattern
        formulation = Formulation(
            constraints=self.constraints,
            working=fit.working,
            pinned=np.array([self.anchor(fit.axis), *([pattern.on_axis] if pattern.difference else [])]),
            drive=self.drive(fit.weights, ports[: 0 if aim.free else None]),
            drive_held=held,
            ports=ports,
            last=fit.weights,
            last_ratio=fit.ratio,
            last_level=fit.level,
            largest_norm=self.largest_norm(ports),
            aim=aim if aim.l1 is None else replace(aim, l1=self.run.units.spread(aim.l1)),
            ceiling=ceiling,
            custom=self.run.custom,
        )
        result = self.run.solve(formulation.program, precision.tolerance)
        if result.status is Status.STALLED and not self.run.timed:
            raise SolverError(f"the solver {self.run.solver} reached no answer. Try another, or an easier mask.")
        return formulation.step(result) if result.status is Status.OPTIMAL else None

    def _assess(
        self, weights: ComplexArray, working: tuple[Rows, ...], step: Step | None, climbs: int, free: bool = False
    ) -> tuple[Fit, float]:
        """The fit that these weights are, and by how many dB they pass what the program allowed them."""
        worst_db, highest, overshoot_db, extended = dict.fromkeys(Kind, -np.inf), None, -np.inf, []
        for constraint, rows in zip(self.constraints, working, strict=True):
            kind = constraint.kind
            allowed_db = np.inf if step is None else step.allowed_db[kind]
            peaks = peaks_of(constraint, weights, allowed_db, climbs)
            held_db = constraint.excess_db(rows, weights).max(initial=-np.inf)
            # What the solver leaves on its own rows is no reason to go round again.
            overshoot_db = max(overshoot_db, peaks.worst_db - max(allowed_db, held_db))
            if kind is Kind.PEAK and peaks.worst_db > worst_db[kind] and len(peaks.rows):
                highest = peaks.rows.directions[0]
            worst_db[kind] = max(worst_db[kind], peaks.worst_db, held_db)
            extended.append(rows + peaks.rows)
        axis = self.pattern.direction or highest
        assert axis is not None
        on_axis = self.anchor(axis) @ weights + 1e-30
        axis_db = field_db(on_axis)
        ratio = field_ratio(max(worst_db[Kind.UPPER] - axis_db, worst_db[Kind.LOWER] + axis_db, worst_db[Kind.AXIAL]))
        if self.drive_limited and not free and (drive_ratio := self.drive_ratio(weights)) > 1.0001:
            ratio = max(ratio, drive_ratio)
        level = max(field_ratio(worst_db[Kind.FLOATING] - axis_db), LEAST_LEVEL)
        return Fit(weights / on_axis, axis, float(ratio), float(level), tuple(extended), step), overshoot_db
