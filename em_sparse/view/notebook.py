"""What an array and a design show of themselves in Jupyter."""

from html import escape
from typing import Any

from em_sparse.antenna.array import Array
from em_sparse.units import format_frequency
from em_sparse.view import wording
from em_sparse.view.page import render
from em_sparse.view.scene.choice import Choice
from em_sparse.view.scene.subject import Subject
from em_sparse.view.scene.web import web_scene

_FRAME = "width: 100%; max-width: 900px; height: 680px; border: 0"
_MOST_PICTURES = 16  # a notebook stores every output


def array_html(array: Array) -> str:
    facts = [
        f"{len(array)} ports",
        ", ".join(map(format_frequency, array.frequencies_hz)) or "frequency unknown",
        "the whole sphere" if array.full_sphere else array.coverage,
        "realised gain" if array.calibrated else "level unknown",
    ]
    return _framed(Choice(Subject.of_array(array)), "; ".join(facts), array.origin.warnings)


def design_html(choice: Choice, summary: dict[str, Any]) -> str:
    tiles = "; ".join(f"{label} {value}" for label, value in wording.tiles(summary))
    return _framed(
        choice, f"{'Met' if summary['met'] else 'NOT MET'}. {tiles}", summary["shortfalls"] + summary["warnings"]
    )


def _framed(choice: Choice, headline: str, warnings: Any) -> str:
    """The words stand outside the frame, so that they show in a notebook that is not trusted to run scripts."""
    page = render("scene.html.jinja", scene=web_scene(choice, range(min(choice.count, _MOST_PICTURES))), title="")
    items = "".join(f"<li>{escape(text)}</li>" for text in warnings)
    return (
        f"<p><b>{escape(headline)}</b></p><ul>{items}</ul>"
        f'<iframe sandbox="allow-scripts" style="{_FRAME}" srcdoc="{escape(page)}"></iframe>'
    )
