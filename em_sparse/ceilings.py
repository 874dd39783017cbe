"""How much input is accepted. Each ceiling lies above real use, and an environment variable moves it."""

import math
import os
from typing import Literal

from em_sparse.errors import InputError, Key

Quantity = Literal["file_bytes", "text_bytes", "samples", "ports", "candidates"]

_CEILINGS: dict[Quantity, tuple[float, str]] = {
    "file_bytes": (32e9, "bytes in one file"),
    "text_bytes": (256e6, "bytes in a spec, an index or a list of positions"),
    "samples": (250e6, "samples (ports × directions × frequencies)"),
    "ports": (16_384, "ports"),
    "candidates": (200_000, "candidate elements"),
}


def ceiling(quantity: Quantity) -> float:
    text = os.environ.get(_variable(quantity))
    try:
        value = float(text) if text else _CEILINGS[quantity][0]
    except ValueError:
        value = math.nan
    if not value > 0:
        raise InputError(f'{_variable(quantity)} must be a positive number, such as 5e8, not "{text}".')
    return value


def require_within(
    quantity: Quantity,
    amount: float,
    file: str | os.PathLike[str] | None = None,
    line: int | None = None,
    *,
    key: Key = (),
) -> None:
    """Call this before allocating anything of that size."""
    if amount > (most := ceiling(quantity)):
        raise InputError(
            f"{min(amount, 1e30):,.0f} {_CEILINGS[quantity][1]} are more than the limit of {most:,.0f}. If there is"
            f" memory for them, raise it with the environment variable {_variable(quantity)}.",
            file,
            line,
            key=key,
        )


def _variable(quantity: Quantity) -> str:
    return f"EM_SPARSE_MAX_{quantity.upper()}"
