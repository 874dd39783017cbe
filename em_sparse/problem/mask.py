"""A bound on the pattern over a region."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from em_sparse.problem.fields import AnyCase, Decibels, Interval, Table
from em_sparse.problem.region import Region, Span

REGION_KEYS = ("theta", "phi", "u", "v", "off_beam", "uv_radius")
_RANGES = {"theta": (0, 180), "u": (-1, 1), "v": (-1, 1), "off_beam": (0, 180), "uv_radius": (0, np.inf)}
_COMPONENTS = {"co": slice(0, 1), "cross": slice(1, 2), "total": slice(0, 2)}


class Mask(Table):
    """Bounds, in dB relative to the beam's level, on the directions within every given span.

    Angles are degrees. A span is a number or (from, to). With `floating`, `upper_db` counts from the common side-lobe
    level that the goal lowers.
    """

    field: Annotated[Literal["co", "cross", "total"], AnyCase] = "co"
    upper_db: Decibels | None = None
    lower_db: Decibels | None = None
    floating: bool = False
    theta: Interval | None = None
    phi: Interval | None = None
    u: Interval | None = None
    v: Interval | None = None
    off_beam: Interval | None = None
    uv_radius: Interval | None = None
    invisible: bool = False

    @field_validator(*_RANGES)
    @classmethod
    def _within_range(cls, span: Span | None, info: ValidationInfo) -> Span | None:
        low, high = _RANGES[str(info.field_name)]
        if span is not None and span[0] > span[1]:
            raise ValueError(f"the region is empty, since {span[0]:g} is above {span[1]:g}. Write [from, to].")
        if span is not None and not low <= span[0] <= span[1] <= high:
            hint = " For a cut through the pole, write v = 0 or u = 0, or a mask for each half."
            raise ValueError(f"it must lie between {low:g} and {high:g}.{hint if info.field_name == 'theta' else ''}")
        return span

    @model_validator(mode="after")
    def _bounds_something(self) -> Self:
        if self.upper_db is None and self.lower_db is None and not self.floating:
            raise ValueError("a mask needs upper_db, lower_db or floating = true.")
        if self.floating and self.lower_db is not None:
            raise ValueError("a floating mask has an upper bound only. Put lower_db in a mask of its own.")
        if self.upper_db is not None and self.lower_db is not None and self.lower_db > self.upper_db:
            raise ValueError(f"lower_db ({self.lower_db:g}) is above upper_db ({self.upper_db:g}).")
        if self.invisible and self.u is None and self.v is None and self.uv_radius is None:
            raise ValueError("invisible = true needs a region in u, v or uv_radius.")
        return self

    @property
    def components(self) -> slice:
        """Which of (co, cross) the mask bounds."""
        return _COMPONENTS[self.field]

    def region(self, axis: tuple[float, float, float]) -> Region:
        phi = self.phi
        if phi is not None:
            width = phi[1] - phi[0]
            phi = (phi[0], phi[0] + (min(width, 360) if width >= 0 else width % 360))
        return Region(
            _radians(self.theta),
            _radians(phi),
            self.u,
            self.v,
            _radians(self.off_beam),
            self.uv_radius,
            axis,
            self.invisible,
        )

    def describe_region(self) -> str:
        parts = [
            f"{key} = {span[0]:g}" if span[0] == span[1] else f"{key} = [{span[0]:g}, {span[1]:g}]"
            for key in REGION_KEYS
            if (span := getattr(self, key)) is not None
        ]
        return ", ".join(parts) or "everywhere"


def _radians(span_deg: Span | None) -> Span | None:
    return None if span_deg is None else (float(np.radians(span_deg[0])), float(np.radians(span_deg[1])))
