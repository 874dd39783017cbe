"""Limits on each driven port, as pairs of rows: the modulus of the second may not exceed that of the first."""

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.problem.goal import Limits
from em_sparse.units import field_ratio


def drive_rows(limits: Limits, s: ComplexArray | None, weights: ComplexArray, ports: IndexArray) -> ComplexArray:
    """(row, 2, port), with one row for each of `ports` under each limit, in that order. Exact at `weights`."""
    pairs = [np.zeros((0, 2, len(weights)), complex)]
    if limits.active_reflection_db is None and limits.port_power is None:
        return pairs[0]
    own = np.zeros((len(ports), len(weights)), complex)
    own[np.arange(len(ports)), ports] = 1
    if limits.active_reflection_db is not None and s is not None:
        pairs.append(np.stack([own, s[ports] / field_ratio(limits.active_reflection_db)], axis=1))
    if limits.port_power is not None:
        total = np.broadcast_to(weights.conj() * own.any(axis=0) / (np.linalg.norm(weights[ports]) + 1e-300), own.shape)
        pairs.append(np.stack([total, own / np.sqrt(limits.port_power)], axis=1))
    return np.concatenate(pairs)
