"""The goals that keep every port: the lowest side lobes, the highest gain and the highest directivity."""

import numpy as np

from em_sparse._types import IndexArray
from em_sparse.synthesis.exchange import BeamFitter
from em_sparse.synthesis.formulation import Aim

_GUARD = 10 ** (-0.002 / 20)  # an optimum lies on its masks, so they are drawn in by more than a fit may overshoot


def aim_for(goal: str, fitter: BeamFitter, ports: IndexArray, least_ratio: float) -> Aim:
    """What a beam's last fit lowers. If the masks cannot be met, they are held at the least ratio that can."""
    ratio = max(_GUARD, least_ratio * (1 + 1e-4))
    size = len(fitter.pattern.array)
    if goal == "sidelobes":
        return Aim(ratio=ratio, level=True) if any(bound.floating for bound in fitter.pattern.bounds) else Aim()
    if goal == "gain":  # the least Σ|a|² for a field of 1
        return Aim(ratio=ratio, norm=np.eye(size, dtype=complex)[ports])
    if goal == "directivity":  # the least radiated power for a field of 1
        powers, modes = np.linalg.eigh(fitter.pattern.array.overlap(fitter.pattern.frequency_hz, ports))
        root = np.zeros((len(ports), size), complex)
        root[:, ports] = np.sqrt(np.maximum(powers, 1e-14 * powers[-1]))[:, None] * modes.conj().T
        return Aim(ratio=ratio, norm=root)
    return Aim()
