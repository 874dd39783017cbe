"""The em-sparse command. Each command imports what it needs, so that --help is quick."""

import json
import sys
from enum import IntEnum, StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import em_sparse
from em_sparse.cli import terminal
from em_sparse.errors import InputError, SolverError

if TYPE_CHECKING:
    from em_sparse.antenna.sampled import SampledArray


class Exit(IntEnum):
    NOT_MET = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


class Solver(StrEnum):
    dense = "dense"
    scs = "scs"
    clarabel = "clarabel"


app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

Patterns = Annotated[str, typer.Argument(metavar="PATH", help="The patterns: a file, a folder or a glob in quotes.")]
TouchstoneFile = Annotated[Path | None, typer.Option(metavar="FILE", help="S-parameters for the same ports.")]
Format = Annotated[str | None, typer.Option(metavar="NAME", help="The patterns' format, if it is not recognised.")]
Frequency = Annotated[str | None, typer.Option(help='For files that state none, such as "3.5 GHz".')]
Options = Annotated[
    list[str] | None, typer.Option("--option", metavar="KEY=VALUE", help="As in a spec's [array.options].")
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"em-sparse {em_sparse.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Sparse antenna arrays from embedded element patterns.

    Exit status: 0 done and met; 1 not met, and the closest design is written; 2 bad input; 130 interrupted.
    """


@app.command()
def synth(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="A TOML spec.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the result.")],
    solver: Annotated[Solver, typer.Option(help="The cone solver.")] = Solver.dense,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
    seed: Annotated[int, typer.Option(min=0, help="The same spec and seed give the same design.")] = 0,
    time_limit: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="End the search then, with its best design.")
    ] = None,
) -> None:
    """Design an array that meets a spec, check it, and write the result.

    Example: em-sparse synth examples/cylinder.toml -o out/cylinder
    """
    from em_sparse.io.output import require_writable

    require_writable([output / "design.h5"], ())
    interrupted = False
    with terminal.progress() as show:
        try:
            design = em_sparse.synthesize(spec, solver=solver.value, seed=seed, time_limit=time_limit, progress=show)
        except em_sparse.Interrupted as stop:
            design, output, interrupted = stop.design, output / "interrupted", True
        show("Writing the result")
        files = design.save(output, report=report)
    summary = json.loads((output / "summary.json").read_bytes())
    terminal.print_summary(summary, files)
    if interrupted:
        terminal.fail(f"Interrupted. The best design so far is in {output}.", Exit.INTERRUPTED)
    if not design.met:
        closest = f"No design was found that meets the spec. The closest is in {output}, marked as not met."
        terminal.fail("\n".join([closest, *summary["shortfalls"]]), Exit.NOT_MET)


@app.command()
def inspect(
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
        facts = em_sparse.inspect(_load(path, touchstone, format, frequency, options))
    if as_json:
        print(json.dumps(facts, indent=2))
    else:
        terminal.print_facts(facts)


@app.command()
def convert(
    path: Patterns,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.h5", help="The file to write.")],
    touchstone: TouchstoneFile = None,
    format: Format = None,
    frequency: Frequency = None,
    options: Options = None,
) -> None:
    """Store a data set as one HDF5 file, which loads faster.

    Example: em-sparse convert farfields --touchstone array.s11p -o array.h5
    """
    with terminal.progress() as show:
        show("Reading the patterns")
        array = _load(path, touchstone, format, frequency, options)
        em_sparse.save_array(array, output)
    terminal.warn(array.origin.warnings)
    terminal.print_files([output])


@app.command()
def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result of synth.")],
    to: Annotated[str, typer.Option(metavar="FORMAT", help="The simulator: hfss, cst, nec, or a plugin's name.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")],
    beam: Annotated[int | None, typer.Option(min=1, help="Only this beam. Otherwise each gets a file.")] = None,
) -> None:
    """Write a design's excitations for a simulator.

    Example: em-sparse export out/array --to hfss -o sources.csv
    """
    design = em_sparse.Design.load(folder)
    exported = design._export(to, output, beam)
    terminal.warn([*exported.warnings, *([] if design.met else ["This design does not meet its spec."])])
    terminal.print_files(list(exported.files))
    terminal.say(exported.instructions)


def _load(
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


def main() -> None:
    terminal.tolerate_any_encoding()
    try:
        app(prog_name="em-sparse")
    except InputError as error:
        terminal.fail(f"error: {error}", Exit.BAD_INPUT)
    except OSError as error:
        terminal.fail(f"error: {InputError(f'{error.strerror or error}.', error.filename)}", Exit.BAD_INPUT)
    except MemoryError:
        terminal.fail("error: the data or the masks need more memory than there is.", Exit.BAD_INPUT)
    except SolverError as error:
        terminal.fail(f"error: {error}", Exit.NOT_MET)
    except KeyboardInterrupt:
        sys.exit(Exit.INTERRUPTED)
