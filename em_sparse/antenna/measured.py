"""Samples as a range gives them, in any directions and with holes, made into an array."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from em_sparse._types import BoolArray, ComplexArray, IndexArray, RealArray
from em_sparse.antenna import drift
from em_sparse.antenna.array import Origin
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.gaps import fill_gaps, widest_gap_deg, with_midpoints
from em_sparse.antenna.grid import Grid, in_blocks, merge_angles, signed_theta, tidy, wrapped_phi
from em_sparse.antenna.phase_centre import few_pairs
from em_sparse.antenna.resampling import nearest_pairs, resample
from em_sparse.antenna.sampled import NO_PHASE, SampledArray
from em_sparse.ceilings import require_within
from em_sparse.errors import InputError

_MOST_CELLS_A_SAMPLE = 5  # a grid emptier than this is a list of scattered directions


@dataclass(frozen=True, eq=False)
class _Angles:
    """A long list of few different angles: those `values`, and which of them each entry is."""

    values: RealArray
    index: IndexArray

    @classmethod
    def of(cls, angles_deg: RealArray, convert: Callable[[RealArray], RealArray]) -> "_Angles":
        written = np.unique(angles_deg)
        return cls(convert(written), np.searchsorted(written, angles_deg).astype(np.min_scalar_type(len(written))))


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """`values` is (frequency, direction, 2, port), and NaN where nothing was measured. `to_array` may change it.

    `polarized`, `phased` and `calibrated` are as in `SampledArray`. The other settings are found from the data if they
    are None. With `negative_theta` "continuous" the components run on smoothly through θ = 0; with "mirrored" those at
    (−θ, φ) are the ones at (θ, φ + 180°).
    """

    theta_deg: RealArray
    phi_deg: RealArray
    values: ComplexArray
    names: tuple[str, ...]
    frequencies_hz: tuple[float, ...] = ()
    polarized: bool = True
    phased: bool = True
    calibrated: bool = False
    negative_theta: str | None = None
    drifting: bool | None = None
    max_gap_deg: float | None = None

    def to_array(self) -> SampledArray:
        """The array, with a warning in its origin for whatever had to be assumed or filled in."""
        notes = [] if self.phased else [NO_PHASE[0].upper() + NO_PHASE[1:]]
        present = np.asarray(np.isfinite(self.values).all(axis=2))
        if not (counts := present.sum(axis=1).min(axis=0)).all():
            raise InputError(f'port "{self.names[np.argmin(counts)]}" has no values, at one frequency or more.')
        np.copyto(self.values, 0, where=~present[:, :, None])
        if self.phased and self.negative_theta != "continuous":
            notes += self._make_continuous(present)
        theta, phi = _Angles.of(self.theta_deg, signed_theta), _Angles.of(self.phi_deg, lambda x: wrapped_phi(tidy(x)))
        if _on_a_grid(theta, phi):
            grid, patterns = self._gridded(theta, phi, present, notes)
        else:
            grid, patterns = self._scattered(theta.values[theta.index], phi.values[phi.index], present, notes)
        if not self.polarized and self.phased:
            notes.append(
                "The data hold one polarisation. Masks and directivity are for that component alone, whatever"
                " `polarization` says."
            )
        return SampledArray(
            names=self.names,
            grid=grid,
            patterns=patterns,
            frequencies_hz=self.frequencies_hz,
            calibrated=self.calibrated and self.phased,
            polarized=self.polarized,
            phased=self.phased,
            origin=Origin(warnings=tuple(dict.fromkeys(notes))),
        )

    @property
    def _vector(self) -> bool:
        return self.polarized and self.phased

    @property
    def _may_drift(self) -> bool:
        """One port alone cannot show a drift."""
        return self.phased and (len(self.names) > 1 if self.drifting is None else self.drifting)

    def _make_continuous(self, present: BoolArray) -> list[str]:
        """Undo a change of sign at θ = 0, if the cuts are smoother for it. θ = 0 itself may go with either side."""
        written = _Angles.of(self.theta_deg, tidy)
        raw, theta = written.values, signed_theta(written.values)
        if not np.any(theta < 0):
            return []
        thetas, rows = merge_angles(theta)
        window = np.r_[np.flatnonzero(thetas < 0)[-3:], np.flatnonzero(thetas >= 0)[: 3 + np.any(thetas == 0)]]
        near = np.flatnonzero(np.isin(rows, window)[written.index])
        phis, columns = merge_angles(self.phi_deg[near])
        cuts = np.full((len(window), len(phis), *self.values.shape[2:]), np.nan, complex)
        cuts[rows[written.index[near]] - window[0], columns] = np.where(
            present[0, near, None], self.values[0, near], np.nan
        )
        angles, cuts = thetas[window], cuts.reshape(len(window), -1)
        cuts = cuts[:, np.isfinite(cuts).all(axis=0)]
        steps = (cuts[:-1].conj() * cuts[1:])[angles[:-1] * angles[1:] > 0]
        cuts = cuts * np.exp(-1j * np.outer(np.arange(len(cuts)), np.angle(steps.sum(axis=0))))
        kept, with_zero, without_zero = (
            np.linalg.norm(np.diff(np.where(turned[:, None], -cuts, cuts), 2, axis=0))
            for turned in (angles < -360, angles <= 0, angles < 0)
        )
        if self.negative_theta is None and not min(with_zero, without_zero) < kept / 2:
            return []
        turned = (raw < 0) | (raw > 180) | ((raw == 0) & (with_zero <= without_zero))
        np.negative(self.values, out=self.values, where=turned[written.index, None, None])
        note = "The fields change sign at θ = 0, so those at (−θ, φ) are read as the ones at (θ, φ + 180°)."
        return [] if self.negative_theta else [f'{note} To deny it, set negative_theta = "continuous".']

    def _gridded(self, theta: _Angles, phi: _Angles, present: BoolArray, notes: list[str]) -> tuple[Grid, ComplexArray]:
        # A sample at −θ is one at φ + 180°, and one at a pole belongs to both halves of its cut.
        halves = theta.values >= 0, ((theta.values <= 0) | (theta.values == 180)) & np.any(theta.values < 0)
        mirrored, count = bool(halves[1].any()), len(theta.index)
        used = np.zeros((2, len(phi.values)), bool)
        for own, half in zip(used, halves, strict=True):
            own[phi.index[half[theta.index]]] = True
        (thetas, rows), columns = merge_angles(np.abs(theta.values)), np.zeros(used.shape, int)
        phis, columns[used] = merge_angles(wrapped_phi(np.add.outer([0, 180], phi.values))[used])
        widest = (
            widest_gap_deg(merge_angles(theta.values)[0], self.max_gap_deg),
            widest_gap_deg(merge_angles(phi.values)[0], self.max_gap_deg),
        )
        all_thetas, all_phis = with_midpoints(thetas, widest[0]), with_midpoints(phis, widest[1])
        shape = len(all_thetas), len(all_phis)
        require_within("samples", shape[0] * shape[1] * len(self.values) * len(self.names))
        rows, columns = np.searchsorted(all_thetas, thetas)[rows], np.searchsorted(all_phis, phis)[columns]
        # Of two samples of a direction, the fuller is kept, then the one that needs no mirroring, then the first.
        picks = np.zeros(shape, int)
        for some in in_blocks(count):
            lacking = np.count_nonzero(~present[:, some], axis=(0, 2)) - len(self.values) * len(self.names) - 1
            for side, half in enumerate(halves):
                own = np.flatnonzero(half[theta.index[some]])
                cells = rows[theta.index[some][own]] * shape[1] + columns[side, phi.index[some][own]]
                np.minimum.at(picks.reshape(-1), cells, (2 * lacking[own] + side) * count + some.start + own)
        measured, turned = picks < 0, picks % (2 * count) >= count
        picks %= count
        patterns, held = np.take(self.values, picks, axis=1), np.take(present, picks, axis=1) & measured[:, :, None]
        del picks
        patterns[:, ~measured] = 0
        sign = -1 if self._vector else _smoother_sign(patterns[0], turned, all_thetas) if self.phased else 1
        if sign < 0:
            np.negative(patterns, out=patterns, where=turned[:, :, None, None])

        grid = Grid(np.radians(all_thetas), np.radians(all_phis), np.ones(shape, bool))
        holes = not present.all() or (not mirrored and not measured[np.sin(grid.theta) > 1e-9].all())
        for block, block_held in zip(patterns, held, strict=True):
            _complete_poles(grid, block, block_held, self._vector)
            if self._may_drift:
                samples, pairs = block.reshape(-1, 2, len(self.names)), _grid_pairs(grid, block_held.any(axis=2))
                self._steady(grid.nodes, samples, pairs, notes)
            crossing = sign if self._vector or mirrored else 0
            for _ in range(2):  # what is filled along one axis may narrow a gap along the other
                if not block_held.all():
                    fill_gaps(grid, block, block_held, widest, crossing, self._vector)
        known = np.asarray(held.all(axis=(0, 3)))
        if not known.any():
            raise InputError("there is no direction in which every port has a value.")
        if holes:
            rest = "" if known.all() else " Masks cannot reach into wider gaps, or past the ends."
            gap = widest[shape[1] > shape[0]]
            notes.append(f"Some directions lack data. Gaps of up to {gap:.3g}° (max_gap) are interpolated.{rest}")
        patterns[:, ~known] = 0
        return Grid(grid.theta, grid.phi, known), patterns

    def _scattered(
        self, theta: RealArray, phi: RealArray, present: BoolArray, notes: list[str]
    ) -> tuple[Grid, ComplexArray]:
        whole = np.flatnonzero(present.all(axis=(0, 2)))
        if not len(whole):
            raise InputError("there is no direction in which every port has a value.")
        directions, values = Directions.from_degrees(theta[whole], phi[whole]), self.values[:, whole]
        if self._vector:
            values[:, theta[whole] < 0] *= -1
        for block in values if self._may_drift else ():
            self._steady(directions.__getitem__, block, nearest_pairs(directions), notes)
        grid, table = resample(directions, values.transpose(1, 0, 3, 2).reshape(len(whole), -1, 2), self._vector)
        notes.append(f"The {len(whole)} directions lie on no grid, so they are interpolated onto one of {grid}.")
        return grid, np.ascontiguousarray(table.reshape(*grid.shape, len(values), -1, 2).transpose(2, 0, 1, 4, 3))

    def _steady(
        self,
        directions: Callable[[IndexArray], Directions],
        samples: ComplexArray,
        pairs: drift.Pairs,
        notes: list[str],
    ) -> None:
        if self.drifting is None:
            first, second = few_pairs(*pairs, drift.PAIRS_JUDGED)
            nodes, order = np.r_[first, second], np.arange(len(first))
            if not drift.drifts(directions(nodes), samples[nodes], (order, order + len(order)), self._vector):
                return
            notes.append(
                "The phase reference seems to drift between directions, so a smooth one takes its place. Levels are"
                ' unchanged, but the pattern\'s own phase means nothing. To keep it, set phase_reference = "fixed".'
            )
        samples *= drift.steadying(directions(np.arange(len(samples))), samples, pairs, self._vector)[:, None, None]


def _on_a_grid(theta: _Angles, phi: _Angles) -> bool:
    """Whether the samples fill a fair share of a grid, or lie along a few of its lines."""
    (thetas, rows), (phis, columns) = merge_angles(theta.values), merge_angles(phi.values)
    if len(thetas) * len(phis) <= _MOST_CELLS_A_SAMPLE * len(theta.index):
        return True
    rows, columns = rows[theta.index], columns[phi.index]
    in_row, in_column = np.bincount(rows), np.bincount(columns)
    return bool(np.all((2 * in_row[rows] >= len(in_column)) | (2 * in_column[columns] >= len(in_row))))


def _smoother_sign(patterns: ComplexArray, turned: BoolArray, theta_deg: RealArray) -> int:
    """Whether a lone component changes sign when it is mirrored, as Eθ and Eφ do, judged by the rings near the pole."""
    if turned.shape[1] < 8 or not turned.any():
        return 1
    near = (theta_deg < 30) & (theta_deg > 0)
    rings = [np.where(turned[near, :, None], sign, 1) * patterns[near, :, 0] for sign in (1, -1)]
    kept, changed = (np.linalg.norm(np.diff(np.concatenate([each, each[:, :2]], axis=1), 2, axis=1)) for each in rings)
    return -1 if changed < kept else 1


def _complete_poles(grid: Grid, patterns: ComplexArray, held: BoolArray, vector: bool) -> None:
    """A list may hold a pole once: one sample tells the whole field there."""
    for row in np.flatnonzero(np.sin(grid.theta) < 1e-9):
        whole = np.flatnonzero(held[row].all(axis=1))
        if len(whole) == 1 or (vector and 0 < len(whole) < len(grid.phi)):
            basis, lacking = Directions.from_angles(grid.theta[row], grid.phi).basis(), ~held[row].all(axis=1)
            change = basis[lacking] @ basis[whole[0]].T if vector else np.eye(2)
            patterns[row, lacking], held[row] = change @ patterns[row, whole[0]], True


def _grid_pairs(grid: Grid, held: BoolArray) -> drift.Pairs:
    """Each sample with the next along its row and its column, and across a pole, if that is within 45°."""
    node, half = np.arange(held.size, dtype=np.int32).reshape(grid.shape), len(grid.phi) // 2
    pairs: list[tuple[IndexArray, IndexArray]] = []

    def add(first: IndexArray, second: IndexArray, over_pole: bool = False) -> None:
        (rows, columns), (other_rows, other_columns) = np.divmod(first, len(grid.phi)), np.divmod(second, len(grid.phi))
        close = (np.abs(grid.theta[rows] - grid.theta[other_rows]) < np.pi / 4) & (first != second)
        # In one row, samples half a turn apart are neighbours only across the pole.
        turn = np.abs((grid.phi[columns] - grid.phi[other_columns] + np.pi) % (2 * np.pi) - np.pi)
        across = (over_pole and len(grid.phi) <= 8) & (turn > np.pi - 1e-3) & (grid.theta[rows] < np.pi / 8)
        close &= (turn < np.pi / 4 + 1e-6) | across
        pairs.append((first[close], second[close]))

    for row in (each[kept] for each, kept in zip(node, held, strict=True)):
        add(row, np.roll(row, -1))
    for column in (each[kept] for each, kept in zip(node.T, held.T, strict=True)):
        add(column[:-1], column[1:])
    nearest = node[np.argmax(held, axis=0), np.arange(len(grid.phi))]
    add(nearest[:half], nearest[half : 2 * half], over_pole=True)
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    return first, second
