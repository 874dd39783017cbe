"""The convex goals, as in Bucci and Isernia's optimal focusing: the greatest field, or slope, under upper bounds.

With the field on the axis held at 1, that is the lowest side lobes; the least Σ|a|² is the highest gain, and the least
radiated power the highest directivity. Their optimum is often not unique, which leaves room for a second goal.
"""

from dataclasses import replace

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.antenna.spacing import close_pairs, nearest_distances
from em_sparse.errors import SolverError
from em_sparse.problem.goal import Goal
from em_sparse.synthesis.constraints import Kind
from em_sparse.synthesis.exchange import BeamFitter, Fit, Precision
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.selection import Selection
from em_sparse.synthesis.symmetry import real_basis
from em_sparse.units import field_ratio

GUARD = field_ratio(-0.002)  # an optimum lies on its masks, so they are drawn in by more than a fit may overshoot
_AS_GOOD = field_ratio(0.003)  # with what each of the two fits may overshoot, 0.01 dB
_NEIGHBOURHOOD = 1.25  # of the distance to the nearest element


def aim_for(goal: str, fitter: BeamFitter, ports: IndexArray, least_ratio: float) -> Aim | None:
    """What a beam's fit lowers, if not its ratio.

    If the masks cannot be met, they are held at the least ratio that can.
    """
    held = Aim(ratio=max(GUARD, least_ratio * (1 + 1e-4)), basis=real_basis(fitter, ports))
    if goal in ("sidelobes", "slope"):
        return replace(held, level=True) if any(each.kind is Kind.FLOATING for each in fitter.constraints) else None
    if goal in ("gain", "directivity", "smoothness"):
        return replace(held, norm=norm_matrix(goal, fitter, ports))
    return None


def optimum(goal: str, fitter: BeamFitter, ports: IndexArray, fit: Fit, precision: Precision) -> Fit:
    """From a fit whose ratio is the least that these ports allow, or is under 1."""
    aim = aim_for(goal, fitter, ports, fit.ratio)
    return fit if aim is None else _reached(fitter, ports, fit, aim, precision)


def second_optimum(
    first: str, second: str, fitter: BeamFitter, ports: IndexArray, fit: Fit, precision: Precision
) -> Fit:
    """The best for `second` among the weights that are within 0.01 dB of `fit` for the first goal."""
    aim, earlier = aim_for(second, fitter, ports, fit.ratio), aim_for(first, fitter, ports, fit.ratio)
    assert aim is not None
    if earlier is not None and earlier.norm is not None:
        aim = replace(aim, held_norm=earlier.norm / (np.linalg.norm(earlier.norm @ fit.weights) * _AS_GOOD))
    elif earlier is not None:
        aim = replace(aim, held_level=fit.level * _AS_GOOD)
    return _reached(fitter, ports, fit, aim, precision)


def at_optimum(selection: Selection, goal: str, precision: Precision) -> Selection:
    pairs = zip(selection.fitters, selection.fits, strict=True)
    return replace(
        selection, fits=tuple(optimum(goal, fitter, selection.ports, fit, precision) for fitter, fit in pairs)
    )


def _reached(fitter: BeamFitter, ports: IndexArray, fit: Fit, aim: Aim, precision: Precision) -> Fit:
    # Where the masks leave next to no room, a peak found on the way can make the program infeasible.
    for slack in (1, 1.0002, 1.002, 1.02):
        if (best := fitter.fit(ports, fit, replace(aim, ratio=(aim.ratio or 1.0) * slack), precision)) is not None:
            return best
    raise SolverError(f"the solver {fitter.run.solver} did not reach the goal's optimum. Try another.")


def norm_matrix(goal: str, fitter: BeamFitter, ports: IndexArray) -> ComplexArray:
    """The (row, port) matrix M for which the goal is best where ‖M w‖ is least."""
    if goal == "directivity":
        powers, modes = np.linalg.eigh(fitter.overlap(ports))
        own = np.sqrt(np.maximum(powers, 1e-14 * powers[-1]))[:, None] * modes.conj().T
    else:
        own = np.eye(len(ports)) if goal == "gain" else _differences(fitter, ports)
    matrix = np.zeros((len(own), len(fitter.pattern.array)), complex)
    matrix[:, ports] = own
    return matrix


def _differences(fitter: BeamFitter, ports: IndexArray) -> ComplexArray:
    """Between neighbours' weights, with the phases that steer the beam taken out.

    Without positions, ports are in a row.
    """
    pattern = fitter.pattern
    first: IndexArray = np.arange(len(ports) - 1)
    second: IndexArray = first + 1
    if pattern.array.positions is not None and len(ports) > 1:
        positions = pattern.array.positions[ports]
        reach = _NEIGHBOURHOOD * nearest_distances(positions)
        first, second, distances = close_pairs(positions, reach.max() or 1e-12)
        first, second = (each[distances <= np.maximum(reach[first], reach[second])] for each in (first, second))
    steering = np.ones(len(ports)) if pattern.direction is None else np.exp(1j * np.angle(pattern.on_axis[ports]))
    identity = np.diag(steering + 0j)
    return np.vstack([identity[first] - identity[second], 1e-4 * identity])


def fixed_amplitudes(goal: Goal, count: int) -> RealArray | None:
    if goal.amplitudes is None:
        return None
    return np.ones(count) if goal.amplitudes == "uniform" else np.array(goal.amplitudes)


def steered(fitters: tuple[BeamFitter, ...], amplitudes: RealArray) -> Selection:
    """Fixed amplitudes, with the phases that make every element's field arrive in step on each beam's axis."""
    fits = tuple(
        fitter.start(amplitudes * np.exp(-1j * np.angle(fitter.pattern.on_axis)), climbs=3) for fitter in fitters
    )
    return Selection(fitters, np.arange(len(amplitudes)), fits)
