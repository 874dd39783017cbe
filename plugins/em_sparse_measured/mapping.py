"""The map of one file: what the spec says of it, and what was guessed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from em_sparse.plugin import InputError, RealArray, Source
from em_sparse_measured.variables import Contents, Variable

_STARRED = ("port", "theta", "phi", "azimuth", "elevation", "frequency")


@dataclass(frozen=True, eq=False)
class Map:
    """`matched` holds the variables behind each name with a * that was guessed."""

    contents: Contents
    source: Source
    guessed: dict[str, Any]
    matched: dict[str, list[str]] = field(default_factory=dict)

    def get(self, key: str) -> Any:
        """None for a key that is switched off, or that the * in the fields' names gives."""
        value = self.source.options.get(key, self.guessed.get(key))
        return None if value is False or (key in _STARRED and value == "*") else value

    @property
    def star(self) -> str | None:
        """What the user says that a * stands for: the port, an angle, or a frequency in this unit."""
        keys = [key for key in _STARRED if self.source.options.get(key) == "*"]
        if len(keys) > 1:
            raise self.source.option_error(keys[1], f'and {keys[0]} cannot both be "*".')
        if keys != ["frequency"]:
            return next(iter(keys), None)
        if unit := self.source.choice("frequency_unit", "Hz", "kHz", "MHz", "GHz", "THz"):
            return unit
        raise self.source.option_error("frequency", '= "*" needs the option frequency_unit, as in "GHz".')

    def error(self, key: str, cause: str) -> InputError:
        """At the spec's line if the key is the user's, and else at the file."""
        if key in self.source.options:
            return self.source.option_error(key, f"does not fit {self.contents.path.name}: {cause}")
        return self.contents.error(f"{cause} Set the option `{key}`.")

    def lookup(self, name: str) -> str | None:
        """The variable of this name: in any letter case, and with or without its structure's name."""
        for plain in (str, _plain, lambda text: _plain(text).rpartition("/")[2]):
            wanted = name if plain is str else _plain(name)
            if len(found := [each for each in self.contents.variables if plain(each) == wanted]) == 1:
                return found[0]
        return None

    def find(self, key: str, name: Any) -> str:
        """The variable that `key` calls `name`."""
        if isinstance(name, str) and (found := self.lookup(name)) is not None:
            return found
        raise self.error(key, f"nothing is named {name!r}. The names are {self.contents.listing()}.")

    def variable(self, key: str) -> tuple[str, Variable]:
        """That of an angle, the frequency or the port."""
        name = self.find(key, self.get(key))
        return name, self.contents.axis(name)

    def name_and_unit(self, key: str) -> tuple[str, str]:
        name, variable = self.variable(key)
        return name, variable.unit

    def numbers(self, key: str) -> RealArray:
        name, variable = self.variable(key)
        if variable.kind != "real":
            raise self.error(key, f'"{name}" does not hold real numbers.')
        return np.asarray(variable.values, float)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split()).replace(".", "/").strip("/")
