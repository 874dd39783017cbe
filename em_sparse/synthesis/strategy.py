"""Which steps serve which goal and method. Each offers what it finds to the record."""

from collections.abc import Callable

import numpy as np

from em_sparse._types import IndexArray
from em_sparse.antenna.modelled import ModelledArray
from em_sparse.antenna.spacing import keep_apart
from em_sparse.errors import InputError, SolverError
from em_sparse.problem.goal import Goal
from em_sparse.synthesis.aperture import aperture, smallest_aperture
from em_sparse.synthesis.arranging import Arranger
from em_sparse.synthesis.exchange import EXACT, FINE, STEADY, BeamFitter
from em_sparse.synthesis.excitations import at_optimum, fixed_amplitudes, norm_matrix, steered
from em_sparse.synthesis.fewest import fewest_ports
from em_sparse.synthesis.fewest_moving import MovingSearch
from em_sparse.synthesis.formulation import Aim
from em_sparse.synthesis.irls import irls
from em_sparse.synthesis.large import LargeSearch, is_large
from em_sparse.synthesis.pruning import shed
from em_sparse.synthesis.reweighted_l1 import reweighted_l1
from em_sparse.synthesis.selection import Record, Selection
from em_sparse.synthesis.starts import best_margin
from em_sparse.synthesis.symmetry import real_basis
from em_sparse.synthesis.thinning import NEARLY_EQUAL_DB
from em_sparse.units import field_db, field_ratio

TOUCHING = field_ratio(0.0025)  # the ratio that a mask may have if the beam's own level touches it
_DENSE_PITCHES = (0.45, 0.2)  # wavelengths: candidates closer than this add little to a first fit
_MANY_TO_SLIDE = 150


def objective(goal: Goal) -> Callable[[Selection], float]:
    """What the record lowers, among selections that meet the masks."""

    def norm(selection: Selection) -> float:
        pairs = zip(selection.fitters, selection.fits, strict=True)
        return max(
            float(np.linalg.norm(norm_matrix(goal.aim, fitter, selection.ports) @ fit.weights)) for fitter, fit in pairs
        )

    if goal.aim in ("sidelobes", "slope"):
        return lambda selection: selection.level
    return len if goal.aim == "elements" else aperture if goal.aim == "aperture" else norm


def explore(fitters: tuple[BeamFitter, ...], goal: Goal, record: Record, moves: bool) -> None:
    goal = goal.model_copy(update={"move": moves})
    array, spacing = fitters[0].pattern.array, record.spacing
    everything = np.arange(len(array))
    if goal.aim != "elements" and goal.moves:
        arranger = Arranger(fitters, record, goal, spacing.distance)
        return arranger.as_published() if goal.method == "placement" else arranger.search()
    if goal.aim != "elements" and not spacing.allows(everything):
        cause = f"the goal {goal.aim} keeps every element, and some stand closer than min_spacing."
        raise InputError(f"{cause} Use fewer, or set move = true if they are modelled.", key=("limits", "min_spacing"))
    if (amplitudes := fixed_amplitudes(goal, len(array))) is not None:
        return record.offer(steered(fitters, amplitudes))
    record.run.progress("Fitting all ports")
    if goal.aim == "elements":
        return _fewest(fitters, goal, record)
    if is_large(fitters, goal, len(everything)):
        return LargeSearch(fitters, record, everything).lowest(goal.aim)
    full = _first_fit(fitters, everything, record)
    if goal.aim != "aperture":
        record.offer(at_optimum(full, goal.aim, STEADY))
    elif record.met:
        smallest_aperture(full, record)


def _fewest(fitters: tuple[BeamFitter, ...], goal: Goal, record: Record) -> None:
    record.logs = goal.method == "auto"
    # Thinning a closer spread to the spacing afterwards would leave only every other site.
    spread = _spread(fitters[0], _DENSE_PITCHES[0], record.spacing.distance)
    ports = np.sort(record.spacing.thinned(np.r_[record.run.units.kept, spread].astype(int)))
    ports = np.union1d(ports, record.run.units.kept).astype(int)
    if is_large(fitters, goal, len(ports)):
        LargeSearch(fitters, record, ports).fewest(goal.effort)
        if not goal.moves or len(ports := record.best.ports) > _MANY_TO_SLIDE:
            return None
    if goal.moves:
        if len(ports) > _MANY_TO_SLIDE and (first := _first_fit(fitters, ports, record)).ratio <= record.passing:
            fewest_ports(first, record, effort=0)
            ports = record.best.ports
        return MovingSearch(fitters, record, record.spacing.distance).search(ports, goal.effort)
    start = _first_fit(fitters, ports, record)
    if not record.met and len(denser := _spread(fitters[0], _DENSE_PITCHES[1])) > len(ports):
        start = _first_fit(fitters, denser, record)
    if start.ratio > record.passing and fitters[0].convex:
        return
    if (fitters[0].limits.dynamic_range_db or 0) <= NEARLY_EQUAL_DB and fitters[0].limits.dynamic_range_db is not None:
        return  # thinning starts from this taper
    if goal.method == "auto":
        fewest_ports(start, record, goal.effort)
    else:
        (irls if goal.method == "irls" else reweighted_l1)(start, record, goal.parameters)


def _spread(fitter: BeamFitter, pitch: float, spacing: float = 0.0) -> IndexArray:
    """The candidates, but of each modelled group only those `pitch` wavelengths and `spacing` metres apart."""
    array = fitter.pattern.array
    if not isinstance(array, ModelledArray) or fitter.run.units.owners is not None:
        return fitter.run.units.of(np.arange(len(array)))
    kept, distance = [], max(pitch * array.wavelength(fitter.pattern.frequency_hz), spacing)
    for owner in range(len(array.parts)):
        own = np.flatnonzero(array.owners == owner)
        order = np.argsort(
            np.linalg.norm(array.positions[own] - array.positions[own].mean(axis=0), axis=1).round(9), kind="stable"
        )
        kept.append(
            own if len(array) <= 32 else keep_apart(array.positions, own[order] if array.flat else own, distance)
        )
    return np.concatenate(kept)


def _first_fit(fitters: tuple[BeamFitter, ...], ports: IndexArray, record: Record) -> Selection:
    ports = np.sort(ports)
    fits = [best_margin(fitter, ports) for fitter in fitters]
    if None in fits:
        raise SolverError("no excitation gives the beam its level within the limits and constraints.")
    selection = Selection(fitters, ports, tuple(fit for fit in fits if fit is not None))
    aim = Aim(basis=real_basis(fitters[0], ports) if len(fitters) == 1 else None)
    if selection.ratio > 0.7:
        selection = shed(selection.refitted(ports, FINE, aim=aim) or selection)
    if abs(field_db(selection.ratio)) < 0.1:
        selection = selection.refitted(selection.ports, EXACT, aim=aim) or selection
        record.passing = TOUCHING if selection.ratio > 1 / TOUCHING else 1.0
    if record.spacing.allows(selection.ports):
        record.offer(selection)
    return selection
