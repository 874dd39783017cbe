"""The cards of a NEC-2 deck, as people write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from em_sparse.plugin import InputError, read_text
from em_sparse_nec.symbols import Symbols

GEOMETRY = ("GA", "GC", "GE", "GH", "GM", "GR", "GS", "GW", "GX", "SC", "SM", "SP")
SETTINGS = ("EK", "KH", "GN", "GD", "LD", "NT", "TL")
RUNS = ("XQ", "RP", "NE", "NH")
_OTHERS = ("EX", "FR", "EN", "PT", "PQ", "PL", "CP", "WG")
_REFUSED = {
    "GF": "a GF card reads a Green's function from another file, which nec2c cannot do. Put the structure in the deck.",
    "NX": "an NX card starts a second structure. Keep one structure in a deck.",
}


@dataclass(frozen=True)
class Card:
    """`values` has all of a card's fields, the whole numbers first. Those left out are zero."""

    kind: str
    values: tuple[float, ...] = ()
    line: int | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        count = 9 if self.kind in GEOMETRY else 10
        object.__setattr__(self, "values", (*self.values, *[0.0] * count)[:count])

    def __getitem__(self, index: int) -> float:
        return self.values[index]

    def __str__(self) -> str:
        # Nine digits keep the longest card within the 132 columns that nec2c reads.
        fields = [f"{value + 0.0:.9g}" for value in self.values]
        while len(fields) > (1 if self.kind == "GE" else 0 if self.kind == "EN" else 6) and fields[-1] == "0":
            fields.pop()
        return " ".join([self.kind, *fields])

    def changed(self, changes: dict[int, float]) -> "Card":
        return Card(self.kind, tuple(changes.get(index, value) for index, value in enumerate(self.values)), self.line)


def looks_like_deck(path: Path) -> bool:
    return path.is_file() and bool(re.search(r"(?im)^\s*(GW|GA|GH|SP|SM)[\s,]*[\w.-]+[\s,]", read_text(path, 1 << 16)))


def read_cards(text: str, path: Path | None = None) -> Iterator[Card]:
    """Up to the EN card, without comments, and with 4nec2's symbols worked out."""
    symbols = Symbols()
    for number, line in enumerate(text.split("\n"), 1):
        line = re.split(r"['!\x1a]", line, maxsplit=1)[0].strip().replace("−", "-")
        kind, rest = line[:2].upper(), line[2:]
        if kind == "EN":
            return
        if not line or kind in ("CM", "CE") or line[0] == "#":
            continue
        try:
            if kind == "SY":
                symbols.define(rest)
            else:
                yield Card(kind, _values(kind, rest, symbols), number)
        except ValueError as error:
            raise InputError(str(error), path, number) from None


def _values(kind: str, text: str, symbols: Symbols) -> tuple[float, ...]:
    if kind not in (*GEOMETRY, *SETTINGS, *RUNS, *_OTHERS):
        raise ValueError(_REFUSED.get(kind, f'"{kind}" is not a card of NEC-2.'))
    whole, count = (2, 9) if kind in GEOMETRY else (4, 10)
    if re.fullmatch(r"(\s+-?\d+){2}(\s+-?\d+(,\d+)?([eE][+-]?\d+)?)+", text):
        text = text.replace(",", ".")  # decimal commas
    if re.search(r"\d\.\d+E[+-]\d\d-", text, re.IGNORECASE):
        text = re.sub(r"(?<=\d)-", " -", text)  # in fixed columns, a negative number may touch the one before it
    fields = text.replace(",", " ").split()[:count]
    values = tuple(map(symbols.value, fields))
    if any(value != round(value) or abs(value) >= 1e9 for value in values[:whole]) and not symbols.used:
        raise ValueError(f"the first {whole} fields of a {kind} card must be whole numbers.")
    return (*(float(round(value)) for value in values[:whole]), *values[whole:])
