"""em-sparse inspect."""

import json
from typing import Annotated

import typer

import em_sparse
from em_sparse.cli import terminal
from em_sparse.cli.arguments import Format, Frequency, Options, Patterns, TouchstoneFile, load_patterns


def command(
    path: Patterns,
    touchstone: TouchstoneFile = None,
    format: Format = None,
    frequency: Frequency = None,
    options: Options = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a data set holds, and whether it is physically sound.

    Example: em-sparse inspect export/eep.txt --touchstone export/array.s16p
    """
    with terminal.progress() as show:
        show("Reading the patterns")
        facts = em_sparse.inspect(load_patterns(path, touchstone, format, frequency, options))
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        terminal.print_facts(facts)
