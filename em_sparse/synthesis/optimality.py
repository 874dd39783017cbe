"""How good a result is known to be.

A program over a working set of directions is a relaxation of the true problem, so its dual objective is a bound that no
excitation can beat. That proves an optimum, or that a mask is out of reach, wherever the problem is convex.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from em_sparse.analysis.verdict import TOLERANCE_DB, Verdict
from em_sparse.antenna.array import Array
from em_sparse.problem.goal import Limits
from em_sparse.problem.problem import Problem
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import EXACT, FINE, BeamFitter, Fit
from em_sparse.synthesis.excitations import aim_for
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.realising import needs_realising
from em_sparse.synthesis.selection import Selection
from em_sparse.synthesis.symmetry import real_basis
from em_sparse.units import field_db

_MOST_PORTS = 400  # for a proof that needs a fit of its own
_CONFLICTS_NAMED = 6
_PROVEN_GAP_DB = 0.05


def optimality(
    selection: Selection, verdict: Verdict, problem: Problem, fitters: tuple[BeamFitter, ...]
) -> dict[str, Any]:
    """`status` is "optimal", "best found", "out of reach" or "not found", and `text` says it in a sentence.

    `fitters` are those of all the candidates.
    """
    candidates: Array = fitters[0].pattern.array
    fixed = not problem.moves and problem.goal.amplitudes is None and not needs_realising(problem)
    if not verdict.met:
        proofs = (
            _out_of_reach(number, fitter, selection) for number, fitter in enumerate(fitters) if not problem.moves
        )
        return next(filter(None, proofs), None) or {
            "status": "not found",
            "text": "The search found no design that meets the spec. That does not prove that there is none.",
        }
    if fixed and selection.workable and len(selection) == len(candidates) and all(fitter.convex for fitter in fitters):
        gap_db = _gap_db(selection, problem.goal.aim)
        if gap_db is not None and gap_db < _PROVEN_GAP_DB:
            text = (
                f"This is the proven optimum: no excitation within the limits does better by more than {gap_db:.3f} dB."
            )
            return {"status": "optimal", "text": text, "duality_gap_db": gap_db}
    return {
        "status": "best found",
        "text": "This is the best that the search found. It is not proven to be the optimum.",
    }


def _gap_db(selection: Selection, goal: str) -> float | None:
    reached, bounds = [], []
    for fitter, fit in zip(selection.fitters, selection.fits, strict=True):
        if (aim := aim_for(goal, fitter, selection.ports, 0.0)) is None:
            continue
        if (step := fitter.solve(selection.ports, fit, replace(aim, ratio=max(1.0, fit.ratio)), EXACT)) is None:
            return None
        reached.append(field_db(fit.level if aim.norm is None else np.linalg.norm(aim.norm @ fit.weights)))
        bounds.append(field_db(step.bound))
    if not reached:
        return None
    return max(float(max(reached) - max(bounds) if goal == "sidelobes" else np.max(np.subtract(reached, bounds))), 0.0)


def _out_of_reach(beam: int, fitter: BeamFitter, selection: Selection) -> dict[str, Any] | None:
    """A proof for one beam, from its upper masks alone."""
    pattern, ports = fitter.pattern, np.arange(len(fitter.pattern.array))
    upper = tuple(each for each in fitter.constraints if each.kind is Kind.UPPER and each.reference is None)
    if (
        pattern.direction is None
        or not upper
        or (len(ports) > _MOST_PORTS and (len(selection) < len(ports) or not selection.workable))
    ):
        return None
    convex = BeamFitter(pattern, Limits(excitation_norm_db=fitter.limits.excitation_norm_db), fitter.run, upper)
    start = (
        selection.fits[beam]
        if selection.workable and fitter.convex and upper == selection.fitters[beam].constraints
        else convex.start(pattern.on_axis.conj())
    )
    fit = convex.fit(ports, start, Aim(basis=real_basis(convex, ports)), FINE)
    if fit is None or fit.step is None or (relaxation_db := float(field_db(fit.step.bound))) <= TOLERANCE_DB:
        return None
    conflicts = _conflicts(convex, fit, beam)
    named = "; ".join(f"mask {each['mask']} at {each['where']}" for each in conflicts)
    bounded = fit.step.norm_pressure > 1e-4
    return {
        "status": "out of reach",
        "text": f"Beam {beam + 1} is provably out of reach of all {len(ports)} elements together"
        f"{', within the bound on superdirectivity' if bounded else ''}: its upper masks would have to rise by at least"
        f" {relaxation_db:.2f} dB. The directions that conflict most with the beam are {named}.",
        "least_relaxation_db": relaxation_db,
        "conflicts": conflicts,
    }


def _conflicts(fitter: BeamFitter, fit: Fit, beam: int) -> list[dict[str, Any]]:
    """The directions with the largest duals.

    Each one's `share` is the dB gained for each dB that it alone is relaxed.
    """
    assert fit.step is not None
    found: list[tuple[float, int, Any]] = []
    for constraint, rows, pressures in zip(fitter.constraints, fit.working, fit.step.pressures, strict=True):
        left = pressures.copy()
        while left.max(initial=0) > 0:  # rows on one peak count as one
            strongest = int(np.argmax(left))
            near = (
                np.linalg.norm(rows.directions.vectors[: len(left)] - rows.directions.vectors[strongest], axis=1)
                < fitter.pattern.lobe / 4
            )
            found.append((float(left[near].sum()), constraint.bound.number + 1, rows.directions[strongest]))
            left[near] = 0
    return [
        {
            "beam": beam + 1,
            "mask": mask,
            "theta_deg": float(np.degrees(at.theta[0])),
            "phi_deg": float(np.degrees(at.phi[0]) % 360),
            "where": at.describe(),
            "share": share,
        }
        for share, mask, at in sorted(found, key=lambda each: -each[0])[:_CONFLICTS_NAMED]
    ]
