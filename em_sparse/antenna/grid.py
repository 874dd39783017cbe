"""Grids of θ by φ, and the folding of a file's grid onto one cover of the sphere."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from em_sparse._types import BoolArray, ComplexArray, IndexArray, RealArray
from em_sparse.antenna.directions import Directions
from em_sparse.errors import InputError

_SAME_ANGLE_DEG = 2e-3  # CST prints three decimals


@dataclass(frozen=True, eq=False)
class Grid:
    """Sample directions: `theta` rises within [0, π] and `phi` within [0, 2π). `known` (θ, φ) marks those with data."""

    theta: RealArray
    phi: RealArray
    known: BoolArray

    def __post_init__(self) -> None:
        for name, angles, end in (("theta", self.theta, np.pi + 1e-9), ("phi", self.phi, 2 * np.pi)):
            if angles.ndim != 1 or not len(angles) or not np.all(np.diff(np.r_[-1e-9, angles, end]) > 0):
                raise InputError(f"{name} must rise from 0 or more to no more than {np.degrees(end):.0f} degrees.")
        if self.known.shape != self.shape or not self.known.any():
            raise InputError("the table of known directions is empty, or does not fit the angles.")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.theta), len(self.phi)

    @property
    def directions(self) -> Directions:
        """Every node, known or not, with φ running fastest."""
        return Directions.from_angles(self.theta[:, None], self.phi)

    def matches(self, other: "Grid") -> bool:
        tolerance = np.radians(_SAME_ANGLE_DEG)
        return (
            np.array_equal(self.known, other.known)
            and np.allclose(self.theta, other.theta, rtol=0, atol=tolerance)
            and np.allclose(self.phi, other.phi, rtol=0, atol=tolerance)
        )

    def __str__(self) -> str:
        return " by ".join(
            f"{len(angles)} {name} from {np.degrees(angles[0]):g}° to {np.degrees(angles[-1]):g}°"
            for name, angles in (("θ", self.theta), ("φ", self.phi))
        )


def fold(theta_deg: ArrayLike, phi_deg: ArrayLike, field: ComplexArray) -> tuple[Grid, ComplexArray]:
    """A file's (θ, φ, ...) table of spherical components, on a grid that covers no direction twice.

    Angles may be in any order and range. Both components at (−θ, φ) are the negatives of those at (θ, φ + 180°).
    Where a direction occurs twice, the sample with θ between 0° and 180° is kept.
    """
    theta, phi = np.asarray(theta_deg, float), np.asarray(phi_deg, float)
    theta = 180 - (180 - theta + 1e-9) % 360 + 1e-9
    direct = np.flatnonzero(theta > -_SAME_ANGLE_DEG)
    mirrored = np.zeros(0, int)
    if len(direct) < len(theta):  # a pole belongs to both halves of its cut
        mirrored = np.flatnonzero((theta < _SAME_ANGLE_DEG) | (theta > 180 - _SAME_ANGLE_DEG))
    thetas, rows = _merge(np.abs(theta))
    own_phis, _ = _merge(_wrap(phi))
    gaps = np.diff(own_phis, append=own_phis[0] + 360)
    if len(own_phis) > 4 and gaps.max() < 1.5 * np.median(gaps) and len(np.unique(rows[direct])) == len(thetas):
        mirrored = mirrored[:0]  # the mirrored half adds nothing
    phis, columns = _merge(_wrap(np.concatenate([phi, phi + 180]) if len(mirrored) else phi))

    folded = np.zeros((len(thetas), len(phis), *field.shape[2:]), complex)
    known = np.zeros(folded.shape[:2], bool)
    for half, targets, sign in ((mirrored, columns[len(phi) :], -1), (direct, columns[: len(phi)], 1)):
        if len(half):
            distinct_rows, first_row = np.unique(rows[half], return_index=True)
            distinct_columns, first_column = np.unique(targets, return_index=True)
            place = np.ix_(distinct_rows, distinct_columns)
            folded[place], known[place] = sign * field[np.ix_(half[first_row], first_column)], True
    used = known.any(axis=0)
    return Grid(np.radians(thetas), np.radians(phis[used]), known[:, used]), folded[:, used]


def _wrap(phi_deg: RealArray) -> RealArray:
    wrapped = phi_deg % 360
    return np.where(wrapped > 360 - _SAME_ANGLE_DEG, 0.0, wrapped)


def _merge(angles_deg: RealArray) -> tuple[RealArray, IndexArray]:
    """The distinct angles, rising, and which of them each given one is."""
    ordered = np.sort(angles_deg)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_ANGLE_DEG]
    return np.round(distinct, 8), np.searchsorted(distinct, angles_deg, side="right") - 1
