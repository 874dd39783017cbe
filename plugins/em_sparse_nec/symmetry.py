"""A deck without the symmetry that GX and GR cards declare.

NEC gives every cell of a symmetric structure the loads of the first, whatever the LD cards say. The ports'
terminations need not be symmetric, so they would land on the wrong segments.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from em_sparse.plugin import RealArray
from em_sparse_nec.cards import Card
from em_sparse_nec.deck import Deck


def without_symmetry(deck: Deck, tags: RealArray, cell: int) -> Deck:
    """The same antenna, with its own loads written out. `tags` has each segment's, and `cell` of them make a cell."""
    if not 0 < cell < len(tags):
        return deck
    cards = with_loads_in_every_cell(deck.cards, tags, cell)
    cards.insert(len(deck.geometry), Card("GX"))  # a reflection in no plane makes the whole structure one cell
    return replace(deck, cards=tuple(cards))


def with_loads_in_every_cell(cards: Sequence[Card], tags: RealArray, cell: int) -> list[Card]:
    """These cards, with LD cards that name the segments which NEC really loads."""
    if not 0 < cell < len(tags):
        return list(cards)
    return [each for card in cards for each in (_in_every_cell(card, tags, cell) if card.kind == "LD" else [card])]


def _in_every_cell(load: Card, tags: RealArray, cell: int) -> list[Card]:
    tag, first, last = map(int, load.values[1:4])
    among = np.flatnonzero(tags == tag) if tag else np.arange(len(tags))
    named = np.zeros(len(tags), bool)
    named[among[first - 1 : last or first] if first else among] = True
    loaded = np.resize(named[:cell], len(tags))
    if np.array_equal(loaded, named):
        return [load]
    spans = np.flatnonzero(np.diff(loaded, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [load.changed({1: 0, 2: start + 1, 3: end}) for start, end in spans]
