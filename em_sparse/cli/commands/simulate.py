"""em-sparse simulate."""

from pathlib import Path
from typing import Annotated

import typer

from em_sparse.cli import terminal


def command(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A NEC-2 deck, or an openEMS model as XML.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.h5", help="The file for the patterns.")],
    frequency: Annotated[
        list[str] | None, typer.Option(help='In place of the model\'s, such as "3.5 GHz". Repeat it for more.')
    ] = None,
    impedance: Annotated[
        float | None, typer.Option(metavar="OHMS", help="Of every port. By default 50, or an openEMS port's own.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="The patterns' step. By default it suits the model's size.")
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop a simulator that writes nothing for this long.")
    ] = None,
) -> None:
    """Run NEC or openEMS for a model's embedded patterns, with a Touchstone file beside them.

    Results are cached by the model's content, so an interrupted run goes on where it stopped.

    Example: em-sparse simulate examples/dipoles.nec -o out/dipoles.h5
    """
    from em_sparse.analysis.soundness import data_warnings
    from em_sparse.results.simulated import require_output, save_simulated
    from em_sparse.simulation.running import simulate

    require_output(output, model)
    with terminal.progress() as show:
        array = simulate(
            model, frequencies=frequency or (), impedance=impedance, step_deg=step, timeout=timeout, progress=show
        )
        files = save_simulated(array, output)
        show("Checking the patterns")
        warnings = [text for frequency_hz in array.frequencies_hz for text in data_warnings(array, frequency_hz)]
    terminal.warn([*array.origin.warnings, *warnings])
    terminal.say(f"{len(array)} ports on {array.grid}")
    terminal.print_files(files)
