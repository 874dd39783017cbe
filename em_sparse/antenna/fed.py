"""An array seen through its feed network."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from em_sparse._types import BoolArray, ComplexArray, IndexArray, RealArray
from em_sparse.antenna.array import Array
from em_sparse.antenna.directions import Directions


@dataclass(frozen=True, eq=False)
class Feeds:
    """Port n takes `ratios[n]` times the wave of feed `sources[n]`; an excluded port has a ratio of 0.

    Each feed's ratios have a unit norm, so the network is lossless.
    """

    sources: IndexArray
    ratios: ComplexArray

    def __len__(self) -> int:
        return int(self.sources.max()) + 1

    def waves(self, weights: ComplexArray) -> ComplexArray:
        return weights[self.sources] * self.ratios

    def pooled(self, values: ComplexArray) -> ComplexArray:
        """Sums over each feed's ports, along the last axis."""
        order = np.argsort(self.sources, kind="stable")
        return np.add.reduceat(values[..., order], np.searchsorted(self.sources[order], np.arange(len(self))), axis=-1)

    def weights(self, waves: ComplexArray) -> ComplexArray:
        """The feeds' waves that come nearest to giving these."""
        return self.pooled(waves * self.ratios.conj())


class FedArray(Array):
    """Its ports are the feeds of `physical`.

    `feeds` gives the network at a frequency, which matters for delay lines.
    """

    def __init__(self, physical: Array, feeds: Callable[[float | None], Feeds]) -> None:
        self.physical, self.feeds = physical, feeds
        network = feeds(None)
        used = np.flatnonzero(network.ratios)
        first = used[np.unique(network.sources[used], return_index=True)[1]]
        self.names = tuple(physical.names[port] for port in first)
        self.positions = None if physical.positions is None else physical.positions[first]
        self.frequencies_hz, self.calibrated, self.origin = (
            physical.frequencies_hz,
            physical.calibrated,
            physical.origin,
        )

    def _through(self, values: ComplexArray, frequency_hz: float | None) -> ComplexArray:
        network = self.feeds(frequency_hz)
        return network.pooled(values * network.ratios)

    def fields(
        self, directions: Directions, frequency_hz: float | None = None, ports: IndexArray | None = None
    ) -> ComplexArray:
        fields = self._through(self.physical.fields(directions, frequency_hz), frequency_hz)
        return fields if ports is None else fields[:, :, ports]

    def combined(self, directions: Directions, waves: ComplexArray, frequency_hz: float | None = None) -> ComplexArray:
        return self.physical.combined(directions, self.feeds(frequency_hz).waves(waves), frequency_hz)

    def near_fields(self, points: RealArray, frequency_hz: float | None = None) -> ComplexArray:
        return self._through(self.physical.near_fields(points, frequency_hz), frequency_hz)

    def extent(self, frequency_hz: float | None = None) -> float:
        return self.physical.extent(frequency_hz)

    def covers(self, directions: Directions) -> BoolArray:
        return self.physical.covers(directions)

    @property
    def polarized(self) -> bool:
        return self.physical.polarized

    @property
    def sample_step(self) -> float:
        return self.physical.sample_step

    @property
    def own_directions(self) -> Directions:
        return self.physical.own_directions
