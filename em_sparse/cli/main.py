"""The em-sparse command."""

import atexit
import gc
import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import em_sparse
from em_sparse.cli import commands, terminal
from em_sparse.cli.arguments import Exit
from em_sparse.errors import InputError, SolverError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

for module in pkgutil.iter_modules(commands.__path__):
    app.command(module.name)(import_module(f"{commands.__name__}.{module.name}").command)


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


def _arguments() -> list[str]:
    """Windows's shells expand nothing. A glob must stay one argument, but ~ still stands for the home folder."""
    home = ("~/", "~\\") if sys.platform == "win32" else ()
    return [str(Path.home() / each[2:]) if each.startswith(home) else each for each in sys.argv[1:]]


def main() -> None:
    terminal.tolerate_any_encoding()
    # threadpoolctl cannot limit Accelerate, macOS's BLAS. It reads this when NumPy loads, here and in any worker.
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")
    atexit.register(gc.freeze)  # or a last sweep of all the libraries' objects takes a sixth of a short run
    try:
        app(_arguments(), prog_name="em-sparse", windows_expand_args=False)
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
