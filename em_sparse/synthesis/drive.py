"""Limits on each driven port, as pairs of rows: the modulus of the second may not exceed that of the first."""

import numpy as np

from em_sparse._types import ComplexArray, IndexArray
from em_sparse.antenna.array import Array
from em_sparse.antenna.fed import FedArray, Feeds
from em_sparse.problem.goal import Limits
from em_sparse.units import field_ratio


def drive_rows(
    limits: Limits, array: Array, frequency_hz: float | None, weights: ComplexArray, feeds: IndexArray
) -> ComplexArray:
    """(row, 2, feed), with one row for each port of these feeds under each limit. They are exact at `weights`."""
    pairs = [np.zeros((0, 2, len(weights)), complex)]
    network = Feeds(np.arange(len(array)), np.ones(len(array), complex))
    if isinstance(array, FedArray):
        network = array.feeds(frequency_hz)
        array = array.physical
    ports = np.flatnonzero(np.isin(network.sources, feeds) & (network.ratios != 0))
    own = np.zeros((len(ports), len(weights)), complex)
    own[np.arange(len(ports)), network.sources[ports]] = network.ratios[ports]
    if limits.active_reflection_db is not None and (s := array.scattering(frequency_hz)) is not None:
        pairs.append(
            np.stack(
                [own, network.pooled(s[ports] * network.ratios) / field_ratio(limits.active_reflection_db)], axis=1
            )
        )
    if limits.port_power is not None:
        total = weights.conj() * own.any(axis=0) / (np.linalg.norm(weights[feeds]) + 1e-300)
        pairs.append(np.stack([np.broadcast_to(total, own.shape), own / np.sqrt(limits.port_power)], axis=1))
    return np.concatenate(pairs)
