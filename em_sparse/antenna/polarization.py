"""Co- and cross-polar components of a field."""

from typing import Literal

import numpy as np

from em_sparse._types import ComplexArray, RealArray

Polarization = Literal["theta", "phi", "ludwig3-x", "ludwig3-y", "rhcp", "lhcp"]

_SWAPPED = ("phi", "ludwig3-y", "lhcp")


def co_and_cross(field: ComplexArray, phi: RealArray, polarization: Polarization | None) -> ComplexArray:
    """The (co, cross) components of a field of (θ, φ) components. Both are (direction, 2, ...).

    Ludwig 3: x = Eθ cos φ − Eφ sin φ and y = Eθ sin φ + Eφ cos φ. Under exp(+jωt), right-hand circular is (x + jy)/√2.
    A scalar pattern, whose polarisation is None, is its own co-polar component.
    """
    if polarization not in (None, "theta", "phi"):
        phi = phi.reshape(-1, *[1] * (field.ndim - 2))
        cosine, sine = np.cos(phi), np.sin(phi)
        x, y = field[:, 0] * cosine - field[:, 1] * sine, field[:, 0] * sine + field[:, 1] * cosine
        linear = polarization in ("ludwig3-x", "ludwig3-y")
        field = np.stack([x, y], axis=1) if linear else np.stack([x + 1j * y, x - 1j * y], axis=1) / np.sqrt(2)
    return field[:, ::-1] if polarization in _SWAPPED else field
