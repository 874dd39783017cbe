"""Pattern cuts against their masks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from em_sparse._types import RealArray
from em_sparse.analysis.solution import Solution
from em_sparse.analysis.verdict import Verdict
from em_sparse.antenna.directions import Directions
from em_sparse.problem.pattern import BeamPattern
from em_sparse.units import field_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {"co": "#0072B2", "cross": "#D55E00", "total": "#009E73"}  # Okabe and Ito's, for colour-blind readers
_LABELS = {"co": "co-polar", "cross": "cross-polar", "total": "total"}


@dataclass(frozen=True, eq=False)
class Cut:
    title: str
    axis_label: str
    angles_deg: RealArray
    directions: Directions


def cuts_of(solution: Solution, verdict: Verdict, beam: int) -> list[Cut]:
    """The cuts through the beam that cross its masks, the one that comes nearest to them first.

    If none of them passes through the tightest point, the cut that does is added.
    """
    pattern, figures = solution.patterns[beam], verdict.beams[beam]
    theta, phi = figures.theta_deg, figures.phi_deg
    across = _polar_cut(pattern, phi + 90) if min(theta, 180 - theta) < 0.5 else _conical_cut(pattern, theta, phi)
    cuts = [_polar_cut(pattern, phi), across]
    if margins := [mask for mask in verdict.masks if mask.beam == beam + 1]:
        tightest = min(margins, key=lambda mask: mask.margin_db)
        point = Directions.from_degrees(tightest.theta_deg, tightest.phi_deg).vectors[0]
        if all(cut.directions.angles_from(point).min() > np.radians(0.3) for cut in cuts):
            cuts.append(_polar_cut(pattern, tightest.phi_deg))
    cuts = [cut for cut in cuts if pattern.array.covers(cut.directions).sum() > 10] or cuts[:1]
    masked = [cut for cut in cuts if any(region.contains(cut.directions).sum() > 10 for region in pattern.regions)]
    return sorted(masked or cuts, key=lambda cut: -_closest_db(solution, verdict, beam, cut))


def plot_cut(ax: "Axes", solution: Solution, verdict: Verdict, beam: int, cut: Cut) -> "Axes":
    pattern, levels = solution.patterns[beam], _levels_db(solution, verdict, beam, cut)
    bounds = [(bound, _bound_db(pattern, verdict, index, cut)) for index, bound in enumerate(pattern.bounds)]
    lowest = min((np.nanmin(level) for _, level in bounds if np.isfinite(level).any()), default=-25)
    bottom, top = 10 * np.floor(lowest / 10 - 1.2), max(float(np.nanmax(levels["co"])), 0) + 4
    masked = {bound.mask.field for bound, _ in bounds}
    for field in [name for name in levels if name in masked | {"co"} or (name == "cross" and pattern.array.polarized)]:
        ax.plot(
            cut.angles_deg,
            levels[field],
            color=COLOURS[field],
            linewidth=1.4 if field == "co" else 1,
            label=_LABELS[field],
        )
        label = f"{_LABELS[field]} mask"
        for lower, tightest in ((False, np.fmin), (True, np.fmax)):
            lines = [level for bound, level in bounds if bound.mask.field == field and bound.lower == lower]
            if lines and np.isfinite(line := tightest.reduce(lines)).any():
                marker = "_" if np.isfinite(line).sum() < 4 else ""
                ax.plot(
                    cut.angles_deg,
                    line,
                    color=COLOURS[field],
                    linestyle="--",
                    linewidth=1.2,
                    marker=marker,
                    label=label,
                )
                ax.fill_between(
                    cut.angles_deg, line, bottom if lower else top, color=COLOURS[field], alpha=0.08, linewidth=0
                )
                label = "_"
    shown = cut.angles_deg[np.isfinite(levels["co"])]
    ax.set(
        xlim=(shown.min(), shown.max()) if len(shown) > 1 else None,
        ylim=(bottom, top),
        xlabel=cut.axis_label,
        ylabel="Level (dB)",
    )
    ax.set_title(cut.title, loc="left")
    ax.locator_params(axis="x", steps=[1, 1.5, 3, 4.5, 6, 9, 10])
    ax.grid(alpha=0.3)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=4, frameon=False, fontsize="small")
    return ax


def _angles_deg(pattern: BeamPattern) -> RealArray:
    return np.linspace(-180, 180, 720 * int(np.ceil(0.15 / pattern.lobe)) + 1)


def _polar_cut(pattern: BeamPattern, phi_deg: float) -> Cut:
    angles, phi_deg = _angles_deg(pattern), phi_deg % 360
    label = f"θ (degrees; negative at φ = {(phi_deg + 180) % 360:.4g}°)"
    return Cut(f"Cut at φ = {phi_deg:.4g}°", label, angles, Directions.from_degrees(angles, phi_deg))


def _conical_cut(pattern: BeamPattern, theta_deg: float, phi_deg: float) -> Cut:
    angles = _angles_deg(pattern) + np.round((phi_deg + 180) % 360 - 180)
    return Cut(f"Cut at θ = {theta_deg:.4g}°", "φ (degrees)", angles, Directions.from_degrees(theta_deg, angles))


def _levels_db(solution: Solution, verdict: Verdict, beam: int, cut: Cut) -> dict[str, RealArray]:
    """Relative to the beam's level, and NaN outside the data."""
    pattern, waves, figures = solution.patterns[beam], solution.waves[beam], verdict.beams[beam]
    covered, field = pattern.array.covers(cut.directions), np.full((len(cut.directions), 2), np.nan)
    axis = pattern.direction or Directions.from_degrees(figures.theta_deg, figures.phi_deg)
    field[covered] = np.abs(pattern.combined(cut.directions[covered], waves) / pattern.combined(axis, waves)[0, 0])
    return {"co": field_db(field[:, 0]), "cross": field_db(field[:, 1]), "total": field_db(np.hypot(*field.T))}


def _bound_db(pattern: BeamPattern, verdict: Verdict, index: int, cut: Cut) -> RealArray:
    bound = pattern.bounds[index]
    level = bound.level_db(cut.directions) + ((verdict.sidelobe_db or 0.0) if bound.floating else 0.0)
    return np.where(bound.region.contains(cut.directions), level, np.nan)


def _closest_db(solution: Solution, verdict: Verdict, beam: int, cut: Cut) -> float:
    pattern, levels = solution.patterns[beam], _levels_db(solution, verdict, beam, cut)
    excesses = [
        (levels[bound.mask.field] - _bound_db(pattern, verdict, index, cut)) * (-1 if bound.lower else 1)
        for index, bound in enumerate(pattern.bounds)
    ]
    return float(np.nanmax(np.r_[-np.inf, *excesses]))
