"""report.html: one page that opens offline."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING

from em_sparse.analysis.solution import Solution
from em_sparse.analysis.verdict import Verdict
from em_sparse.io.exporting import Exported
from em_sparse.io.results import RunLog, excitation_rows, summary
from em_sparse.view import wording
from em_sparse.view.cuts import cuts_of, plot_cut
from em_sparse.view.layout import plot_amplitudes, plot_layout, projections

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def report_html(
    solution: Solution, verdict: Verdict, log: RunLog, exported: Exported | None, warnings: Sequence[str]
) -> str:
    from jinja2 import Environment, StrictUndefined

    template = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(
        summary=summary(solution, verdict, log),
        warnings=warnings,
        wording=wording,
        pictures=[list(_pictures(solution, verdict, beam)) for beam in range(len(solution.waves))],
        rows=excitation_rows(solution),
        unit=solution.problem.unit,
        exported=exported,
        spec=log.spec,
    )


def _pictures(solution: Solution, verdict: Verdict, beam: int) -> Iterator[tuple[str, str]]:
    for cut in cuts_of(solution, verdict, beam):
        yield _picture(partial(plot_cut, solution=solution, verdict=verdict, beam=beam, cut=cut))
    for axes in projections(solution):
        yield _picture(partial(plot_layout, solution=solution, beam=beam, axes=axes))
    if solution.array.positions is None:
        yield _picture(partial(plot_amplitudes, solution=solution, beam=beam))


def _picture(draw: Callable[["Axes"], "Axes"]) -> tuple[str, str]:
    """Its title, and the picture as base-64 PNG."""
    from matplotlib.figure import Figure  # not pyplot, which would want a window

    figure, data = Figure(figsize=(8, 3.8), layout="constrained"), io.BytesIO()
    ax = draw(figure.add_subplot())
    figure.savefig(data, format="png", dpi=140)
    return ax.get_title("left"), base64.b64encode(data.getvalue()).decode("ascii")
