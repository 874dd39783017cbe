"""Fields given in other components than θ and φ."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from em_sparse._types import ComplexArray

Basis = Literal["theta-phi", "ludwig3", "circular", "circular-theta-phi"]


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
