"""report.html: one page that opens offline."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from em_sparse import adapters
from em_sparse.analysis.verdict import TOLERANCE_DB
from em_sparse.errors import InputError
from em_sparse.results.exporting import Exported
from em_sparse.results.folder import RunLog, excitation_rows
from em_sparse.units import format_frequency
from em_sparse.view.beam import BeamView, keeps_above_horizon
from em_sparse.view.cuts import cuts_of
from em_sparse.view.layout import planes
from em_sparse.view.page import render
from em_sparse.view.plots import WIDE, Plot
from em_sparse.view.scene.choice import Choice
from em_sparse.view.scene.subject import Subject
from em_sparse.view.scene.web import web_scene
from em_sparse.view.style import picture_bytes

_MOST_BEAMS_CUT = 6
_MOST_BEAMS_IN_3D = 16
_MOST_ROWS = 2000


@dataclass(frozen=True)
class _Image:
    """`data` is an SVG file in base 64."""

    title: str
    data: str
    wide: bool


def report_html(beams: tuple[BeamView, ...], log: RunLog, summary: dict[str, Any], exported: Exported | None) -> str:
    """Of several beams, the one with the tightest margin gets every plot, and the next few their main cut."""
    solution = beams[0].solution
    order = sorted(beams, key=_tightest_db)
    main, rows = Plot(beams, log, beam=order[0].index + 1), excitation_rows(solution)
    choice = Choice(Subject(solution.array, solution.problem, beams), main.beam)
    of_beam = f" of {_name(order[0])}" if len(beams) > 1 else ""
    sections = {f"Pattern{of_beam}": _pattern_plots(main, order[0])}
    if len(beams) > 1:
        sections["All beams"] = iter([replace(main, kind="beams")])
    for beam in sorted(order[1:_MOST_BEAMS_CUT], key=lambda beam: beam.index):
        sections[f"Pattern of {_name(beam)}"] = iter([replace(main, beam=beam.index + 1)])
    sections[f"Elements{of_beam}"] = _element_plots(main)
    sections["Tolerance"] = iter([replace(main, kind="yield")])
    sections["Search"] = iter([replace(main, kind="convergence")] if len(log.history) > 2 else [])
    return render(
        "report.html.jinja",
        summary=summary,
        scene=web_scene(choice, [beam.index for beam in order[:_MOST_BEAMS_IN_3D]]),
        sections={title: images for title, plots in sections.items() if (images := list(_images(plots)))},
        beams_not_cut=max(len(beams) - _MOST_BEAMS_CUT, 0),
        rows=rows[:_MOST_ROWS],
        rows_left_out=max(len(rows) - _MOST_ROWS, 0),
        exported=exported,
        formats=[name for name, adapter in adapters.installed().items() if adapter.can("export")],
        missed=[mask.margin_db < -TOLERANCE_DB for mask in beams[0].verdict.masks],
        log=log,
        problem=solution.problem.model_dump_json(indent=2, exclude_defaults=True),
    )


def _name(beam: BeamView) -> str:
    hertz, several = beam.pattern.frequency_hz, len({pattern.frequency_hz for pattern in beam.solution.patterns}) > 1
    return f"beam {beam.index + 1}" + (f", at {format_frequency(hertz)}" if hertz and several else "")


def _tightest_db(beam: BeamView) -> float:
    return min((round(mask.margin_db, 2) for mask in beam.verdict.masks if mask.beam == beam.index + 1), default=np.inf)


def _pattern_plots(main: Plot, beam: BeamView) -> Iterator[Plot]:
    cuts = [
        replace(main, theta_deg=c.fixed_deg) if c.conical else replace(main, phi_deg=c.fixed_deg) for c in cuts_of(beam)
    ]
    yield from cuts
    yield replace(cuts[0], kind="polar")
    areas = [(field, region) for field, region in beam.regions if region.has_area]
    upward = beam.axis.theta[0] < np.radians(70) or any(region.in_uv_plane for _, region in beam.regions)
    # Where every mask is a cut through the zenith, the array is as good as a line, and a map would add nothing.
    if areas or not upward or not beam.regions:
        for field in dict.fromkeys([beam.main_field, *(field for field, _ in areas if field in beam.fields)]):
            yield replace(main, kind="uv" if upward else "theta-phi", field=field)
        if upward and not all(keeps_above_horizon(region) for _, region in areas):
            yield replace(main, kind="theta-phi", field=beam.main_field)
    yield from (replace(cuts[0], kind="axial-ratio"), replace(main, kind="near-field"))


def _element_plots(main: Plot) -> Iterator[Plot]:
    yield from (replace(main, kind="layout", plane=plane) for plane in planes(main.beams[0].solution))
    yield from (replace(main, kind=kind) for kind in ("excitations", "coupling", "smith"))


def _images(plots: Iterator[Plot]) -> Iterator[_Image]:
    """Those that the data can give."""
    for plot in plots:
        try:
            ax = plot.draw(plot.new_axes())
        except InputError:
            continue
        data = base64.b64encode(picture_bytes(ax, "svg", dpi=130)).decode("ascii")
        yield _Image(ax.get_title("left") or ax.get_title(), data, plot.size_in == WIDE)
