"""Gives arrays their picture in a notebook. It is set from up here, so that an array need not know of the view."""

from em_sparse.antenna.array import Array


def _array_html(array: Array) -> str:
    from em_sparse.view.notebook import array_html

    return array_html(array)


Array._repr_html_ = _array_html  # type: ignore[attr-defined]
