"""The steps by which a design was reached."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Iteration:
    """One step of a published method, or one new best design of the search.

    `margin_db` is that of the fixed masks and `sidelobe_db` the level of the floating ones, as the optimiser saw them.
    """

    stage: str
    elements: int
    margin_db: float | None
    sidelobe_db: float | None
