"""A deck without the symmetry that GX and GR cards declare.

NEC gives every cell of a symmetric structure the loads of the first, whatever the LD cards say. The ports'
terminations need not be symmetric, so they would land on the wrong segments.
"""

from dataclasses import replace

import numpy as np

from em_sparse_nec.cards import Card
from em_sparse_nec.deck import Deck
from em_sparse_nec.structure import Structure


def without_symmetry(deck: Deck, structure: Structure) -> Deck:
    """The same antenna, with its own loads written out for every cell."""
    if structure.cell == len(structure.tags):
        return deck
    cards = []
    for card in deck.cards:
        if card.kind == "GE":
            cards.append(Card("GX"))  # a reflection in no plane makes the whole structure one cell
        cards += _in_every_cell(card, structure) if card.kind == "LD" else [card]
    return replace(deck, cards=tuple(cards))


def _in_every_cell(load: Card, structure: Structure) -> list[Card]:
    tags, (tag, first, last) = structure.tags, map(int, load.values[1:4])
    among = np.flatnonzero(tags == tag) if tag else np.arange(len(tags))
    named = np.zeros(len(tags), bool)
    named[among[first - 1 : last or first] if first else among] = True
    loaded = np.resize(named[: structure.cell], len(tags))
    if np.array_equal(loaded, named):
        return [load]
    spans = np.flatnonzero(np.diff(loaded, prepend=False, append=False)).reshape(-1, 2).tolist()
    return [load.changed({1: 0, 2: start + 1, 3: end}) for start, end in spans]
