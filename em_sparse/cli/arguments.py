"""Arguments and exit statuses that the commands share."""

import json
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import em_sparse
from em_sparse.errors import InputError

if TYPE_CHECKING:
    from em_sparse.antenna.sampled import SampledArray


class Exit(IntEnum):
    NOT_MET = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


Patterns = Annotated[str, typer.Argument(metavar="PATH", help="The patterns: a file, a folder or a glob in quotes.")]
TouchstoneFile = Annotated[Path | None, typer.Option(metavar="FILE", help="S-parameters for the same ports.")]
Format = Annotated[str | None, typer.Option(metavar="NAME", help="The patterns' format, if it is not recognised.")]
Frequency = Annotated[str | None, typer.Option(help='For files that state none, such as "3.5 GHz".')]
Options = Annotated[
    list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="As in a spec's [array.options].")
]


def load_patterns(
    path: str, touchstone: Path | None, format: str | None, frequency: str | None, options: list[str] | None
) -> "SampledArray":
    values = {}
    for option in options or ():
        key, equals, text = option.partition("=")
        if not equals:
            raise InputError(f'--option needs KEY=VALUE, not "{option}".')
        try:
            values[key] = json.loads(text)
        except ValueError:
            values[key] = text
    return em_sparse.load(path, touchstone=touchstone, format=format, frequency=frequency, options=values)
