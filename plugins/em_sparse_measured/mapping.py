"""The map of one file: what the spec says of it, and what was guessed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from em_sparse.plugin import InputError, RealArray, Source
from em_sparse_measured.variables import Contents, Variable


@dataclass(frozen=True, eq=False)
class Map:
    contents: Contents
    source: Source
    guessed: dict[str, Any]

    def get(self, key: str) -> Any:
        return self.source.options.get(key, self.guessed.get(key))

    def error(self, key: str, cause: str) -> InputError:
        """At the spec's line if the key is the user's, and else at the file."""
        if key in self.source.options:
            return self.source.option_error(key, f"does not fit {self.contents.path.name}: {cause}")
        return self.contents.error(f"{cause} Set the option `{key}`.")

    def find(self, key: str, name: Any) -> str:
        """The variable that `key` calls `name`: in any letter case, and with or without its structure's name."""
        if isinstance(name, str):
            for plain in (str, _plain, lambda text: _plain(text).rpartition("/")[2]):
                wanted = name if plain is str else _plain(name)
                if len(found := [each for each in self.contents.variables if plain(each) == wanted]) == 1:
                    return found[0]
        raise self.error(key, f"nothing is named {name!r}. The names are {self.contents.listing()}.")

    def variable(self, key: str) -> tuple[str, Variable]:
        name = self.find(key, self.get(key))
        return name, self.contents.variables[name]

    def numbers(self, key: str) -> RealArray:
        name, variable = self.variable(key)
        if variable.kind != "real":
            raise self.error(key, f'"{name}" does not hold real numbers.')
        return np.asarray(variable.values, float)


def _plain(name: str) -> str:
    return " ".join(name.casefold().split()).replace(".", "/").strip("/")
