"""A deck with a copy of one element at each site."""

from dataclasses import replace

import numpy as np

from em_sparse.plugin import InputError, RealArray
from em_sparse.plugin.simulation import Job, Model, Touching
from em_sparse_nec.cards import Card
from em_sparse_nec.deck import Deck
from em_sparse_nec.structure import Structure, survey
from em_sparse_nec.symmetry import without_symmetry


def build_layout(element: Model, positions: RealArray, frames: RealArray, job: Job) -> Model:
    """The element's own cards, whatever they are, then a GM card for each site that copies it from the site before."""
    deck = Deck.from_details(element.details)
    structure = survey(deck, element.frequencies_hz[-1], job)
    deck = without_symmetry(deck, structure.tags, structure.cell)
    tags, count = structure.tags, len(positions)
    if len(deck.feeds) != 1:
        raise InputError(f"an element has one EX card, and this deck has {len(deck.feeds)}.", element.path)
    if len(structure.points) > len(tags) or not tags[0]:
        raise InputError("an element to be copied has only wires, and a tag on the first of them.", element.path)
    if deck.over_ground and not (np.allclose(frames[:, 2], [0, 0, 1]) and np.allclose(positions[:, 2], 0)):
        raise InputError("an element over a ground can be built only at sites in z = 0 that face +z.", element.path)
    _require_clearance(structure, positions, frames, element)
    tag_step = 10 ** len(str(int(tags.max())))
    moves = [Card("GM", (0, 0, *_angles_deg(frames[0].T), *positions[0]))]
    for site in range(1, count):
        turn = frames[site].T @ frames[site - 1]
        shift = positions[site] - turn @ positions[site - 1]
        moves.append(Card("GM", (tag_step, 1, *_angles_deg(turn), *shift.round(12), tags[0] + (site - 1) * tag_step)))

    def moved(card: Card, site: int, *addresses: tuple[int, ...]) -> Card:
        """Each address is the place of a tag on the card, and then of its segment numbers."""
        changes = {}
        for tag, *numbers in addresses:
            if card[tag]:
                changes[tag] = card[tag] + site * tag_step
            else:
                changes |= {place: card[place] + site * len(tags) for place in numbers if card[place]}
        return card.changed(changes)

    cards = [*deck.geometry, *moves, *deck.of_kind("GE", "EK", "KH", "GN", "GD")]
    for card in deck.of_kind("LD"):
        everywhere = not card[1] and not card[2]
        cards += [moved(card, site, (1, 2, 3)) for site in range(1 if everywhere else count)]
    cards += [moved(card, site, (0, 1), (2, 3)) for site in range(count) for card in deck.of_kind("NT", "TL")]
    sources = [moved(Card("EX", (0, *deck.feeds[0])), site, (1, 2)) for site in range(count)]
    built = replace(
        deck,
        cards=tuple(cards),
        feeds=tuple((int(card[1]), int(card[2])) for card in sources),
        names=tuple(str(site + 1) for site in range(count)),
        loads=deck.loads * count,
    )
    return replace(element, details=built.details)


def _require_clearance(structure: Structure, positions: RealArray, frames: RealArray, element: Model) -> None:
    """NEC solves wires that overlap without complaint, and wrongly. They are told by the centres of their segments."""
    from scipy.spatial import KDTree

    points = (structure.points @ frames + positions[:, None]).reshape(-1, 3)
    pairs = KDTree(points).query_pairs(structure.longest, output_type="ndarray") // len(structure.points)
    if len(clashes := pairs[pairs[:, 0] != pairs[:, 1]]):
        apart = np.linalg.norm(np.subtract(*positions[clashes[0]]))
        cause = f"two copies of this element, {apart:.4g} m apart, come within a segment's length of each other."
        raise Touching(f"{cause} Keep them further apart with [limits] min_spacing.", element.path)


def _angles_deg(turn: RealArray) -> RealArray:
    """A rotation matrix as the GM card has it: about x, then y, then z."""
    level = np.hypot(turn[0, 0], turn[1, 0])
    about_y = np.arctan2(-turn[2, 0], level)
    if level < 1e-8:  # x ends up along z, so the first and the last rotation share their axis
        angles = (0, about_y, np.arctan2(-turn[0, 1], turn[1, 1]))
    else:
        angles = (np.arctan2(turn[2, 1], turn[2, 2]), about_y, np.arctan2(turn[1, 0], turn[0, 0]))
    return np.degrees(angles).round(10)
