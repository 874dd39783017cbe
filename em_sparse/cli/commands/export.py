"""em-sparse export."""

from pathlib import Path
from typing import Annotated

import typer

import em_sparse
from em_sparse.cli import terminal


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result of synth.")],
    to: Annotated[str, typer.Option(metavar="FORMAT", help="See above, or a plugin's name.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")],
    beam: Annotated[int | None, typer.Option(min=1, help="Only this beam. Otherwise each gets a file.")] = None,
) -> None:
    """Write a design's excitations for a simulator.

    \b
    Sources:     hfss, hfss-terminal, cst, cst-simultaneous, feko, ticra, nec, openems
    Layouts:     cst-array, feko-array
    Plain data:  csv, mat, hdf5
    Far field:   ffd, ffs, cut

    Example: em-sparse export out/array --to hfss -o sources.csv
    """
    design = em_sparse.Design.load(folder)
    exported = design._export(to, output, beam)
    terminal.warn([*exported.warnings, *([] if design.met else ["This design does not meet its spec."])])
    terminal.print_files(list(exported.files))
    terminal.say(exported.instructions)
