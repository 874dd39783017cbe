"""Elements that slide along their surfaces. The ports of one element move together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from em_sparse._types import IndexArray, RealArray
from em_sparse.antenna.fed import Feeds
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import close_pairs
from em_sparse.problem.wiring import Wiring

_PUSHES = 400


@dataclass(frozen=True, eq=False)
class Layout:
    """`array` has the elements' ports, element by element, and `sites` the candidate port that each started as.

    Elements keep `spacing` metres apart. Where they have several ports, any two of those keep `port_spacing`.
    """

    array: ModelledArray
    sites: IndexArray
    wiring: Wiring
    spacing: float
    port_spacing: float

    @classmethod
    def of(cls, array: ModelledArray, spacing: float) -> "Layout":
        """Each port is an element."""
        every = np.arange(len(array))
        return cls(array, every, Wiring(Feeds(every, every * 0 + 1 + 0j), every, every < 0), spacing, spacing)

    def __len__(self) -> int:
        return len(self.wiring)

    @property
    def single(self) -> bool:
        """Whether each element has one port."""
        return len(self.sites) == len(self)

    @cached_property
    def positions(self) -> RealArray:
        return self.array.positions if self.single else self.array.positions[self.wiring.heads]

    @cached_property
    def tangents(self) -> RealArray:
        """(port, way, 3): those of each element's first port, carried along the surface to its others."""
        if self.single:
            return self.array.tangents
        heads, normals = self.wiring.heads[self.wiring.owners], self.array.frames[:, 2]
        tangents, middle = self.array.tangents[heads], normals + normals[heads]
        turn = np.einsum("pwx,px->pw", tangents, normals) / np.maximum(np.sum(middle**2, axis=1) / 2, 1e-3)[:, None]
        return tangents - turn[:, :, None] * middle[:, None]

    def totals(self, values: Any, axis: int = 0) -> Any:
        """Sums over each element's ports."""
        return (
            values
            if self.single
            else np.add.reduceat(values, np.searchsorted(self.wiring.owners, range(len(self))), axis)
        )

    def chosen(self, elements: IndexArray) -> "Layout":
        ports, wiring = self.wiring.only(elements)
        return replace(self, array=self.array.chosen(ports), sites=self.sites[ports], wiring=wiring)

    def __add__(self, other: "Layout") -> "Layout":
        first, second = self.array, other.array
        positions, owners = np.vstack([first.positions, second.positions]), np.r_[first.owners, second.owners]
        array = replace(first, names=first.names + second.names, positions=positions, owners=owners)
        return replace(self, array=array, sites=np.r_[self.sites, other.sites], wiring=self.wiring + other.wiring)

    def packed(self) -> "Layout":
        """Without its surfaces and element models, which may be large."""
        return replace(self, array=replace(self.array, parts=()))

    def unpacked(self, like: "Layout") -> "Layout":
        return replace(self, array=replace(self.array, parts=like.array.parts))

    def slid(self, slides: RealArray) -> "Layout":
        """By (element, way) metres along the tangents. An element stops whole where one of its ports meets an edge."""
        owners, array = self.wiring.owners, self.array
        wanted = array.positions + np.einsum("pw,pwx->px", slides[owners], self.tangents)
        for _ in range(0 if self.single else 2):
            stopped = np.einsum("px,pwx->pw", array.projected(wanted) - wanted, self.tangents)
            forth, back = np.zeros((2, *slides.shape))
            np.maximum.at(forth, owners, stopped)
            np.minimum.at(back, owners, stopped)
            wanted = wanted + np.einsum("pw,pwx->px", (forth + back)[owners], self.tangents)
        return replace(self, array=array.placed(wanted))

    def placed(self, positions: RealArray) -> "Layout":
        """With each element as near to the place given as its surface allows."""
        if self.single:
            return replace(self, array=self.array.placed(positions))
        return self.slid(np.einsum("ex,ewx->ew", positions - self.positions, self.tangents[self.wiring.heads]))

    def gaps(self, reach: float = 0.0) -> tuple[IndexArray, IndexArray, RealArray]:
        """Pairs of ports that are less than `reach` metres from being too close, and by how much they are not."""
        if not self.spacing:
            return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        first, second, distances = close_pairs(self.array.positions, self.spacing + reach)
        if self.single:
            return first, second, distances - self.spacing
        owners, heads = self.wiring.owners, np.isin(np.arange(len(self.sites)), self.wiring.heads)
        gaps = distances - np.where(heads[first] & heads[second], self.spacing, self.port_spacing)
        counted = (owners[first] != owners[second]) & (gaps < reach)
        return first[counted], second[counted], gaps[counted]

    def clearances(self, padding: float, reach: float) -> tuple[RealArray, RealArray, int]:
        """Rows C and gaps g, in metres, for which slides d of up to `reach` must keep g + C d ≥ 0.

        The first so many are for pairs, linearised along the line between them; the rest for the surfaces' edges.
        """
        (first, second, gaps), owners, ways = self.gaps(padding + 2 * reach), self.wiring.owners, self.tangents.shape[1]
        along = self.array.positions[first] - self.array.positions[second]
        along /= np.sqrt((along * along).sum(axis=1, keepdims=True)) + 1e-300
        room = np.array(self.array.room(reach, self.tangents))
        side, port, way = np.nonzero(room < 0.9 * reach)
        rows, every = np.zeros((len(first) + len(port), len(self), ways)), np.arange(len(first))
        rows[every, owners[first]] = np.einsum("pwx,px->pw", self.tangents[first], along)
        rows[every, owners[second]] = -np.einsum("pwx,px->pw", self.tangents[second], along)
        rows[np.arange(len(first), len(rows)), owners[port], way] = 1 - 2 * side
        return (
            rows.reshape(len(rows), len(self) * ways),
            np.concatenate([gaps - padding, room[side, port, way]]),
            len(first),
        )

    def pushed_apart(self, random: np.random.Generator) -> "Layout | None":
        """Moved a little, until the spacing holds. None if that fails."""
        layout, owners = self, self.wiring.owners
        for push in range(_PUSHES):
            first, second, gaps = layout.gaps(-1e-7 * self.spacing)
            if not len(gaps):
                return layout
            positions, shifts = layout.array.positions, np.zeros((len(self), 3))
            away = positions[first] - positions[second] + random.normal(size=(len(gaps), 3)) * 1e-6 * self.spacing
            # Overshooting ends it in a few rounds where there is room; where there is none, it must die away.
            away *= ((self.spacing * 1e-4 * 0.97**push - 0.7 * gaps) / np.linalg.norm(away, axis=1))[:, None]
            np.add.at(shifts, owners[first], away)
            np.add.at(shifts, owners[second], -away)
            layout = layout.placed(layout.positions + shifts * len(self) / len(self.sites))
        return None
