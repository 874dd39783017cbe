"""The errors that the product raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike

Key = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input, with the file and line at fault where they are known.

    `key` names the part of a spec at fault, such as ("beam", 0, "mask", 2), for code that sees no file: whoever read
    the spec turns it into a line.
    """

    def __init__(
        self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None, *, key: Key = ()
    ) -> None:
        super().__init__(cause)
        self.cause, self.file, self.line, self.key = cause, file, line, key

    def __str__(self) -> str:
        place = [str(self.file)] if self.file else []
        place += [f"line {self.line}"] if self.line else []
        return f"{', '.join(place)}: {self.cause}" if place else self.cause


class SolverError(RuntimeError):
    """No cone solver reached an answer."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a mistyped one, or else lists them all."""
    known = list(known)
    nearest = get_close_matches(word.lower(), known, n=1) or [name for name in known if name.startswith(word.lower())]
    return f'Did you mean "{nearest[0]}"?' if nearest else f"Use one of: {', '.join(known)}."
