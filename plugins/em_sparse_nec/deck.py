"""NEC decks: the cards that describe a model, and a deck that drives it with a design's excitations."""

from pathlib import Path

import numpy as np

from em_sparse.plugin import SIGNATURE, Excitation, Export, InputError, read_text

_NOT_THE_MODEL = ("CM", "CE", "EX", "FR", "RP", "XQ", "EN", "NE", "NH", "PT", "PQ", "PL", "WG")
_INSTRUCTIONS = (
    "Run the deck as it is, for example with nec2c -i FILE.nec -o FILE.out. Every feed has its series load, and the"
    " incident powers add up to 1 W. NEC's gain column counts the power lost in those loads as input, so compare"
    " fields: realised gain is 2π|E|²/376.73."
)


def model_cards(path: Path) -> list[str]:
    """The geometry, the ground and the loads."""
    cards = (line.strip() for line in read_text(path).split("\n"))
    return [card for card in cards if card[:2].isalpha() and card[:2].upper() not in _NOT_THE_MODEL]


def export_deck(excitation: Excitation) -> Export:
    details = excitation.details
    if not details.get("cards") or excitation.frequency_hz is None:
        raise InputError("a NEC export needs the deck: keep it beside nec2c's output, under the same name with .nec.")
    cards = [f"CM {SIGNATURE}: beam {excitation.beam}, 1 W incident in all.", "CE", *details["cards"]]
    cards.append(f"FR 0 1 0 0 {excitation.frequency_hz / 1e6:.9g} 0")
    for (tag, segment), ohms, wave in zip(details["feeds"], details["ohms"], excitation.waves, strict=True):
        # nec2c runs a 0 V source as 1 V, so idle ports get no card.
        if volts := np.sqrt(8 * ohms) * wave:
            cards.append(f"EX 0 {tag:d} {segment:d} 0 {volts.real:.9e} {volts.imag:.9e}")
    return Export({".nec": "\n".join([*cards, "RP 0 91 181 1000 0 0 2 2", "EN", ""])}, _INSTRUCTIONS)
