"""The problem, stated once: for each set of weights its constraints and goals, on the feeds that the wiring gives."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.analysis.solution import Solution, one_watt
from em_sparse.antenna.array import Array
from em_sparse.antenna.directions import Directions
from em_sparse.antenna.fed import FedArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import Spacing, close_pairs, nearest_sites
from em_sparse.problem.pattern import BeamPattern
from em_sparse.problem.problem import Problem
from em_sparse.problem.sky import Sky
from em_sparse.problem.steering import delayed, steered_feeds, tied_beams
from em_sparse.problem.wiring import Wiring
from em_sparse.synthesis import objectives
from em_sparse.synthesis.constraints import KINDS
from em_sparse.synthesis.constraints.base import Constraint, FeedConstraint, FieldConstraint, Inequality, Role
from em_sparse.synthesis.constraints.masks import MaskBound
from em_sparse.synthesis.constraints.user import UserConstraints
from em_sparse.synthesis.layout import Layout
from em_sparse.synthesis.operators import LARGEST_TABLE, Field, Probes

T = TypeVar("T")

_NEARLY_EQUAL_DB = 2.0


@dataclass(frozen=True, eq=False)
class Store:
    """Samples and tables that a statement's beams share, wherever the elements move. `patterns` are the candidates'.

    It takes the sky from a `wider` one, which outlives it.
    """

    patterns: tuple[BeamPattern, ...]
    wider: "Store | None" = None
    _kept: dict[Any, Any] = field(default_factory=dict)

    def kept(self, key: Any, make: Callable[[], T]) -> T:
        return self._kept[key] if key in self._kept else self._kept.setdefault(key, make())

    def candidates(self, pattern: BeamPattern) -> BeamPattern:
        """The candidates' pattern at the same frequency, whose lobes are the narrowest that any layout can have."""
        return next(each for each in self.patterns if each.frequency_hz == pattern.frequency_hz)

    def sky(self, frequency_hz: float | None, per_lobe: float) -> tuple[Sky, tuple[Probes, ...]]:
        """With the probes of each component."""

        def make() -> tuple[Sky, tuple[Probes, ...]]:
            own = [each for each in self.patterns if each.frequency_hz == frequency_hz]
            sky = Sky.over(own[0], [region for each in own for region in each.regions], per_lobe)
            room = LARGEST_TABLE / 2 * len(own) / len(self.patterns)
            parts = (np.full(len(sky.directions), component) for component in (0, 1))
            return sky, tuple(Probes(sky.directions, part, sky.grid, own[0].array, room) for part in parts)

        return (
            self.wider.sky(frequency_hz, per_lobe) if self.wider else self.kept(("sky", frequency_hz, per_lobe), make)
        )

    @property
    def home(self) -> dict[str, Any]:
        """What lets one beam's own probes keep a table."""
        return {
            "home": self.patterns[0].array,
            "room": LARGEST_TABLE / 8 / len(self.patterns),
            "lazy": bool(self.wider),
        }


@dataclass(frozen=True, eq=False)
class Beam:
    """One set of weights. It has a pattern for each frequency and direction that shares them."""

    patterns: tuple[BeamPattern, ...]
    masks: tuple[FieldConstraint, ...]
    limits: tuple[FeedConstraint, ...]
    user: UserConstraints | None
    store: Store
    _last: dict[FeedConstraint, tuple[bytes, Inequality]] = field(default_factory=dict, init=False)

    @property
    def pattern(self) -> BeamPattern:
        return self.patterns[0]

    @cached_property
    def shaped(self) -> bool:
        """Whether it has lower bounds that count from its highest level, wherever that is."""
        return self.pattern.direction is None and any(mask.lower and not mask.absolute for mask in self.masks)

    @property
    def covers(self) -> bool:
        """Whether its goal is a coverage."""
        return any(mask.lower and mask.role is Role.GOAL for mask in self.masks)

    @cached_property
    def main_beam(self) -> list[FieldConstraint]:
        """The masks under which the beam should be: its lower ones, or else that where it is likeliest to peak."""
        peaks = [each for each in self.masks if each.role is Role.PEAK and isinstance(each, MaskBound)]
        own = self.pattern.beam.masks
        peaks.sort(key=lambda each: (own[each.bound.number].floating, own[each.bound.number].field == "cross"))
        return [each for each in self.masks if each.lower] or [*peaks[:1]]

    @cached_property
    def main_directions(self) -> Directions:
        """A few that stand for the main beam."""
        parts = [each.samples.directions[:: len(each.samples) // 100 + 1] for each in self.main_beam]
        return Directions.joined(parts or [self.pattern.direction])  # type: ignore[list-item]

    @property
    def middle(self) -> Directions:
        """Its direction, or else the middle of its main beam."""
        main = self.pattern.direction or self.main_directions
        return main[np.argmax(main.vectors @ main.vectors.mean(axis=0))]

    @property
    def touches(self) -> bool:
        """Whether its own level lies on a mask, so that it can have no margin."""
        return any(isinstance(each, MaskBound) and each.touches(self.patterns[each.frequency]) for each in self.masks)

    def has(self, role: Role) -> bool:
        return any(each.role is role for each in (*self.masks, *self.limits))

    def convex(self, watched: frozenset[int] = frozenset()) -> bool:
        """With only those of the role LIMIT whose numbers are `watched`."""
        limits = (each for n, each in enumerate(self.limits) if each.role is not Role.LIMIT or n in watched)
        return self.pattern.direction is not None and all(each.convex for each in (*self.masks, *limits))

    def anchor(self, axis: Directions) -> ComplexArray:
        """The row that a fit holds at 1: its pattern's, or without a direction the co-polar field on the axis."""
        pattern = self.pattern
        if pattern.direction is None:
            return pattern.fields(axis)[0, 0].astype(complex)
        return pattern.anchor.astype(complex)

    def waves(self, weights: ComplexArray) -> ComplexArray:
        """At every port, in its first pattern."""
        array = self.pattern.array
        return array.feeds(self.pattern.frequency_hz).waves(weights) if isinstance(array, FedArray) else weights

    def bound(self, mask: FieldConstraint, directions: Directions) -> Inequality:
        return self._at_frequency(mask, mask.inequality(self.patterns[mask.frequency], directions))

    def limit(self, limit: FeedConstraint, feeds: IndexArray, weights: ComplexArray) -> Inequality:
        """`weights` are those of `feeds`. A convex one does not depend on them, so the last is kept."""
        key, inequality = self._last.get(limit, (b"", None))
        if inequality is None or key != feeds.tobytes() or not limit.convex:
            inequality = self._at_frequency(limit, limit.inequality(self.patterns[limit.frequency], feeds, weights))
            self._last[limit] = feeds.tobytes(), inequality
        return inequality

    def _at_frequency(self, constraint: Constraint, inequality: Inequality) -> Inequality:
        """In its other patterns the field on the axis is not 1, so their bounds count from their own."""
        pattern = self.patterns[constraint.frequency]
        if not constraint.frequency or inequality.reference is not None or pattern.direction is None:
            return inequality
        return replace(inequality, reference=Field(pattern, pattern.direction, slice(0, 1)))


@dataclass(frozen=True, eq=False)
class Statement:
    """`array` is the candidates, or the `layout` that they have moved to."""

    problem: Problem
    candidates: Array
    array: Array
    wiring: Wiring
    beams: tuple[Beam, ...]
    layout: Layout | None = None

    @classmethod
    def of(
        cls,
        patterns: tuple[BeamPattern, ...],
        problem: Problem,
        user: UserConstraints | None = None,
        store: Store | None = None,
    ) -> "Statement":
        array, store, beams = patterns[0].array, Store(patterns, store), []
        for group in tied_beams(problem):
            own = tuple(patterns[number] for number in group)
            stated: list[Constraint] = []
            for frequency, pattern in enumerate(own):
                kinds = (objectives.stated, *KINDS) if pattern.frequency_hz == own[0].frequency_hz else KINDS
                stated += [replace(each, frequency=frequency) for kind in kinds for each in kind(pattern, problem)]
            masks = tuple(each for each in stated if isinstance(each, FieldConstraint))
            limits = tuple(each for each in stated if isinstance(each, FeedConstraint))
            beams.append(Beam(own, masks, limits, user, store))
        return cls(problem, array, array, Wiring.of(array, problem), tuple(beams))._fed()

    def on(self, layout: Layout) -> "Statement":
        return replace(self, array=layout.array, wiring=layout.wiring, layout=layout)._fed()

    def _fed(self) -> "Statement":
        beams, feeds = [], self.wiring.feeds
        plain = self.array if self.wiring.direct else FedArray(self.array, partial(delayed, feeds, None))
        for beam, group in zip(self.beams, tied_beams(self.problem), strict=True):
            steered = (steered_feeds(self.array, self.problem, feeds, number) for number in group)
            arrays = (plain if each is None else FedArray(self.array, each) for each in steered)
            patterns = tuple(replace(each, array=own) for each, own in zip(beam.patterns, arrays, strict=True))
            beams.append(replace(beam, patterns=patterns))
        return replace(self, beams=tuple(beams))

    def __len__(self) -> int:
        return len(self.wiring)

    @property
    def nearly_equal(self) -> bool:
        """Whether the dynamic range is so narrow that a taper is of next to no use, and steering gives the phases."""
        widest_db, steered = self.problem.limits.dynamic_range_db, not any(b.covers or b.user for b in self.beams)
        return steered and widest_db is not None and widest_db <= _NEARLY_EQUAL_DB

    @property
    def amplitudes(self) -> RealArray | None:
        """Each feed's, if they are fixed."""
        fixed = self.problem.goal.amplitudes
        return fixed and np.ones(len(self.wiring.elements)) * (1 if fixed == "uniform" else fixed)

    @cached_property
    def spacing(self) -> Spacing:
        positions, shared = self.array.positions, not isinstance(self.array, ModelledArray) or bool(self.problem.ports)
        distance = self.problem.limits.min_spacing * self.beams[0].pattern.metres_per_unit
        return Spacing(None if positions is None else positions[self.wiring.heads], distance, shared)

    def strongest(self, worth: RealArray, pool: IndexArray | None = None) -> IndexArray:
        """The kept elements and then the others by falling worth, less any that stands too near to an earlier one."""
        pool = np.arange(len(self)) if pool is None else pool
        return self.spacing.thinned(pool[np.argsort(-np.where(self.wiring.kept, np.inf, worth)[pool], kind="stable")])

    @cached_property
    def sites(self) -> Layout:
        """Every element where it stands, free to slide."""
        assert isinstance(self.array, ModelledArray)
        (ports, wiring), spacing = self.wiring.only(np.arange(len(self))), self.spacing.distance
        array, nearest = self.array.chosen(ports), spacing
        if len(ports) > len(wiring):
            first, second, distances = close_pairs(array.positions, spacing)
            nearest = distances[wiring.owners[first] != wiring.owners[second]].min(initial=spacing)
        return self.layout or Layout(array, ports, wiring, spacing, nearest)

    def named(self, layout: Layout) -> tuple[Layout, IndexArray]:
        """With the elements in the order of the candidates, and named after the nearest unless [ports] names any.

        Also gives the place that each feed had.
        """
        assert isinstance(self.candidates, ModelledArray)
        if not self.problem.ports:
            sites = nearest_sites(layout.array, self.candidates)
            names = tuple(self.candidates.names[site] for site in sites)
            layout = replace(layout, array=replace(layout.array, names=names), sites=sites)
        order = np.argsort(layout.sites[layout.wiring.heads])
        return layout.chosen(order), np.argsort(np.argsort(order)[layout.wiring.elements], kind="stable")

    def weights(self, waves: ComplexArray) -> list[ComplexArray]:
        """Those that come nearest to these (beam, port) waves. Ports past their end are idle."""
        waves, weights = np.pad(waves, ((0, 0), (0, len(self.array) - waves.shape[1]))), []
        for group, beam in zip(tied_beams(self.problem), self.beams, strict=True):
            ports, network = beam.pattern.network(np.arange(len(self.wiring.elements)))
            weights.append(waves[group[0]] if network is None else network.weights(waves[group[0], ports]))
        return weights

    def solution(self, weights: list[ComplexArray]) -> Solution:
        waves = np.zeros((len(self.problem.beams), len(self.array)), complex)
        for group, beam, own in zip(tied_beams(self.problem), self.beams, weights, strict=True):
            for number, pattern in zip(group, beam.patterns, strict=True):
                ports, network = pattern.network(np.arange(len(own)))
                waves[number, ports] = one_watt(own) if network is None else network.waves(one_watt(own))
        return Solution(self.array, self.problem, waves, None if self.layout is None else self.candidates)
