"""Web pages from the templates in pages/. Everything given to one is escaped."""

from typing import Any

from em_sparse.view import wording


def render(template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(str(__package__), "pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["signed"] = wording.signed
    return environment.get_template(template).render(wording=wording, **values)
