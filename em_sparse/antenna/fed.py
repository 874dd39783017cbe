"""An array seen through its feed network."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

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
        return len(self._runs[1])

    @cached_property
    def _runs(self) -> tuple[IndexArray, IndexArray]:
        """The ports in the order of their feeds, and where each feed's begin."""
        order = np.argsort(self.sources, kind="stable")
        return order, np.searchsorted(self.sources[order], np.arange(self.sources.max() + 1))

    def waves(self, weights: ComplexArray) -> ComplexArray:
        return weights[..., self.sources] * self.ratios

    def pooled(self, values: ComplexArray) -> ComplexArray:
        """Sums over each feed's ports, along the last axis."""
        return np.add.reduceat(values[..., self._runs[0]], self._runs[1], axis=-1)

    def weights(self, waves: ComplexArray) -> ComplexArray:
        """The feeds' waves that come nearest to giving these."""
        return self.pooled(waves * self.ratios.conj())

    def only(self, feeds: IndexArray) -> tuple[IndexArray, "Feeds"]:
        """The ports that these feeds drive, and the network between the two, with the feeds in the order given."""
        place = np.full(len(self), -1)
        place[feeds] = np.arange(len(feeds))
        ports = np.flatnonzero((place[self.sources] >= 0) & (self.ratios != 0))
        return ports, Feeds(place[self.sources[ports]], self.ratios[ports])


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

    def fields(
        self, directions: Directions, frequency_hz: float | None = None, ports: IndexArray | None = None
    ) -> ComplexArray:
        driven, network = self.feeds(frequency_hz).only(np.arange(len(self)) if ports is None else ports)
        return network.pooled(self.physical.fields(directions, frequency_hz, driven) * network.ratios)

    def combined(self, directions: Directions, waves: ComplexArray, frequency_hz: float | None = None) -> ComplexArray:
        return self.physical.combined(directions, self.feeds(frequency_hz).waves(waves), frequency_hz)

    def near_fields(self, points: RealArray, frequency_hz: float | None = None) -> ComplexArray:
        network = self.feeds(frequency_hz)
        return network.pooled(self.physical.near_fields(points, frequency_hz) * network.ratios)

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
