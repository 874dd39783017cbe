"""Fields given in other components than θ and φ."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from em_sparse._types import ComplexArray
from em_sparse.errors import InputError

Basis = Literal["theta-phi", "ludwig3", "circular", "circular-theta-phi"]

_MOST_RADIAL = 0.02


def to_spherical(field: ComplexArray, phi_deg: ArrayLike, basis: Basis) -> ComplexArray:
    """(..., 2) θ and φ components. `phi_deg` broadcasts against one component.

    "ludwig3" is (x, y), with x = Eθ cos φ − Eφ sin φ and y = Eθ sin φ + Eφ cos φ. "circular" is (right, left) =
    (x + jy, x − jy)/√2, and "circular-theta-phi" the same with Eθ and Eφ for x and y.
    """
    if basis == "theta-phi":
        return field
    first, second = field[..., 0], field[..., 1]
    if basis != "ludwig3":
        first, second = (first + second) / np.sqrt(2), (first - second) / (1j * np.sqrt(2))
    if basis != "circular-theta-phi":
        cosine, sine = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
        first, second = first * cosine + second * sine, second * cosine - first * sine
    return np.stack([first, second], axis=-1)


def from_cartesian(field: ComplexArray, theta_deg: ArrayLike, phi_deg: ArrayLike) -> ComplexArray:
    """(..., 2) θ and φ components of a (..., 3) far field. The angles broadcast against one component."""
    theta = np.radians(theta_deg)
    outward, along_phi = np.moveaxis(to_spherical(field[..., :2], phi_deg, "ludwig3"), -1, 0)
    radial = outward * np.sin(theta) + field[..., 2] * np.cos(theta)
    if (share := np.nansum(np.abs(radial) ** 2) / max(np.nansum(np.abs(field) ** 2), 1e-300)) > _MOST_RADIAL:
        raise InputError(
            f"{share:.0%} of the power in its x, y and z components points along the direction of travel, where a far"
            " field has none. It is a near field, or its angles or components are not what their names say."
        )
    return np.stack([outward * np.cos(theta) - field[..., 2] * np.sin(theta), along_phi], axis=-1)
