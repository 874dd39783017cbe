"""The check: whether a solution meets its problem, measured afresh from its excitations alone."""

from dataclasses import dataclass

import numpy as np

from em_sparse.analysis.figures import BeamFigures, measure_figures
from em_sparse.analysis.limits import TOLERANCE_DB, broken_limits
from em_sparse.analysis.margins import BeamLevels, measure_levels
from em_sparse.analysis.solution import Solution
from em_sparse.analysis.steps import broken_settings
from em_sparse.analysis.yields import Yield, measure_yield
from em_sparse.units import format_frequency

__all__ = ["TOLERANCE_DB", "MaskMargin", "Verdict", "check", "judge"]


@dataclass(frozen=True)
class MaskMargin:
    """The dB to spare at a mask's worst direction; negative if it is missed. `beam` and `mask` count from 1."""

    beam: int
    mask: int
    field: str
    region: str
    side: str
    margin_db: float
    theta_deg: float
    phi_deg: float
    u: float
    v: float
    where: str


@dataclass(frozen=True)
class Verdict:
    """`shortfalls` says in sentences what is missed. `sidelobe_db` is the level of the floating masks."""

    masks: tuple[MaskMargin, ...]
    beams: tuple[BeamFigures, ...]
    sidelobe_db: float | None
    shortfalls: tuple[str, ...]
    under_errors: Yield | None = None

    @property
    def met(self) -> bool:
        return not self.shortfalls

    @property
    def margin_db(self) -> float | None:
        """The tightest margin."""
        return min((mask.margin_db for mask in self.masks), default=None)


def check(solution: Solution) -> Verdict:
    return judge(solution, tuple(map(measure_levels, solution.patterns, solution.waves)))


def judge(solution: Solution, levels: tuple[BeamLevels, ...]) -> Verdict:
    """The verdict, from what `measure_levels` found for each beam."""
    floating = [excess.worst_db for beam in levels for excess in beam.excesses if excess.bound.floating]
    sidelobe_db = max(floating, default=None)
    masks = tuple(
        margin for number, beam in enumerate(levels, 1) for margin in _margins(number, beam, sidelobe_db or 0.0)
    )
    beams = tuple(map(measure_figures, solution.patterns, solution.waves, levels))
    shortfalls = [
        f"Mask {mask.mask} of beam {mask.beam} ({mask.field}, {mask.region}) is short by {-mask.margin_db:.2f} dB"
        f" at {mask.where}{_at_frequency(solution, mask.beam)}."
        for mask in masks
        if not mask.margin_db >= -TOLERANCE_DB
    ]
    shortfalls += [*broken_limits(solution, beams), *broken_settings(solution), *solution.faults]
    errors = solution.problem.errors
    measured = None if errors is None else measure_yield(solution, levels, errors)
    if errors and measured and measured.share is not None and measured.share < (errors.wanted_yield or 0):
        shortfalls.append(f"The yield is {measured.share:.2%}, under the {errors.wanted_yield:.2%} that is wanted.")
    return Verdict(masks, beams, sidelobe_db, tuple(shortfalls), measured)


def _at_frequency(solution: Solution, beam: int) -> str:
    frequency_hz = solution.problem.beams[beam - 1].frequency
    return f", at {format_frequency(frequency_hz)}" if frequency_hz else ""


def _margins(beam: int, levels: BeamLevels, sidelobe_db: float) -> list[MaskMargin]:
    margins = []
    for number in sorted({excess.bound.number for excess in levels.excesses}):
        sides = (excess for excess in levels.excesses if excess.bound.number == number)
        worst = max(sides, key=lambda excess: excess.worst_db)
        bound, directions = worst.bound, worst.directions
        margins.append(
            MaskMargin(
                beam=beam,
                mask=number + 1,
                field=bound.mask.field,
                region=bound.mask.describe_region(),
                side="lower" if bound.lower else "floating" if bound.floating else "upper",
                margin_db=(sidelobe_db if bound.floating else 0.0) - worst.worst_db,
                theta_deg=float(np.degrees(directions.theta[0])),
                phi_deg=float(np.degrees(directions.phi[0]) % 360),
                u=float(directions.vectors[0, 0]),
                v=float(directions.vectors[0, 1]),
                where=directions.describe(),
            )
        )
    return margins
