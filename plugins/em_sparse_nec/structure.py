"""A deck's geometry, as nec2c builds it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from em_sparse.plugin import InputError, RealArray
from em_sparse.plugin.simulation import Job
from em_sparse_nec.cards import Card
from em_sparse_nec.currents import Wires
from em_sparse_nec.deck import NEC_LIGHT_SPEED, Deck, deck_text
from em_sparse_nec.output import Output
from em_sparse_nec.running import run_deck


@dataclass(frozen=True, eq=False)
class Structure:
    """A deck's geometry as nec2c builds it, after all its moves and reflections. Lengths are in metres.

    `sources` has the number of the segment at which each port is driven. `wires` is None if there are patches too.
    `cell` is the number of segments in a symmetric cell: all of them if NEC uses no symmetry.
    """

    points: RealArray
    positions: RealArray
    sources: list[int]
    tags: RealArray
    longest: float
    wires: Wires | None
    cell: int

    @property
    def patience(self) -> float:
        """Seconds; some twenty times what filling and factorising the matrix takes."""
        return 60 + 1e-4 * len(self.points) ** 2 + 3e-8 * len(self.points) ** 3


def survey(deck: Deck, frequency_hz: float, job: Job) -> Structure:
    # nec2c prints four decimals, so the structure is blown up until those are a small part of a wavelength.
    scale = 10.0 ** np.ceil(np.log10(10 * frequency_hz / NEC_LIGHT_SPEED))
    text = deck_text([*deck.geometry, Card("GS", (0, 0, scale)), *deck.of_kind("GE")])
    output = Output(Path("nec2c's output"))
    if (kept := job.recall(["nec geometry", text])) is None:
        output = run_deck(text, job, 60)
        job.keep(["nec geometry", text], segments=output.segments, patches=output.patches, cell=output.cell)
    else:
        output.segments, output.patches, output.cell = kept["segments"], kept["patches"], int(kept["cell"])
    feeds: list[int] = []
    for name, (tag, number) in zip(deck.names, deck.feeds, strict=True):
        if (segment := output.segment((tag, number))) is None:
            raise InputError(f"EX card {name} names segment {number} of tag {tag}, which does not exist.", job.model)
        if segment in feeds:
            raise InputError(f"EX cards {deck.names[feeds.index(segment)]} and {name} name one segment.", job.model)
        feeds.append(segment)
    segments, count = output.segments, len(output.segments)
    return Structure(
        points=np.vstack([segments[:, :3], output.patches]) / scale,
        positions=segments[np.subtract(feeds, 1), :3] / scale,
        sources=list(range(count + 1, count + 1 + len(feeds))) if deck.has_networks else feeds,
        tags=segments[:, 4],
        longest=float(segments[:, 3].max() / scale),
        wires=None if len(output.patches) else Wires.from_segments(segments, scale),
        cell=output.cell or count,
    )
