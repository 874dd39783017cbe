"""Which repair, if any, makes a data set agree with itself.

There are two witnesses. The patterns' overlap integrals G must match what the S matrix does not reflect, I − SᴴS, but
for loss. And each pattern's phase centre must lie near its port's listed position. Each repair is tried in turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from em_sparse._types import ComplexArray, IndexArray, RealArray
from em_sparse.analysis.repairs import Repair, renormalised, shifted, swaps_for, usual_orders
from em_sparse.antenna.coupling import power_surplus
from em_sparse.antenna.sampled import SampledArray
from em_sparse.units import wavenumber

SURPLUS_ALLOWED = 0.08  # real simulators miss the energy balance by a few per cent

_MISFIT_FLOOR = 0.02  # under this, the balance is as good as simulators make it
_OFFSET_FLOOR = 0.15 * 2 * np.pi  # a phase centre may lie this far from its feed: wavelengths, times the wavenumber
_SOMEWHAT, _CLEARLY = 1.5, 2.5  # factors between misfits
_FITS = 0.3  # the share of what the ports accept that uneven loss may leave unexplained
_FEWEST_PORTS = 4  # with fewer, some repair fits almost any loss
_USUAL_OHMS = (50.0, 75.0, 100.0)


@dataclass(frozen=True, eq=False)
class Evidence:
    """One frequency's G, S, and phase centres and positions times the wavenumber. Each may be unknown."""

    overlap: ComplexArray | None
    s: ComplexArray | None
    centres: RealArray
    places: RealArray | None
    calibrated: bool

    @cached_property
    def accepted(self) -> ComplexArray:
        assert self.s is not None
        return np.eye(len(self.s)) - self.s.conj().T @ self.s

    @cached_property
    def surplus(self) -> float:
        """Without S, a port may reflect nothing."""
        if self.overlap is None or not self.calibrated:
            return 0.0
        return power_surplus(np.zeros_like(self.overlap) if self.s is None else self.s, self.overlap)

    @property
    def balanced(self) -> bool:
        # Without S, the test meets the very highest mode of G, where a simulator's errors add up.
        return self.surplus <= SURPLUS_ALLOWED * (2 if self.s is None else 1)

    @cached_property
    def misfit(self) -> float:
        """What is left of I − SᴴS when a multiple of G, and a loss that all ports share, are taken out."""
        if self.overlap is None or self.s is None:
            return 0.0
        accepted, overlap = _contrast(self.accepted), _contrast(self.overlap)
        scale = max(float(np.vdot(overlap, accepted).real), 0) / max(float(np.vdot(overlap, overlap).real), 1e-300)
        return float(np.linalg.norm(accepted - scale * overlap))

    @cached_property
    def offset(self) -> float:
        """How far the worst phase centre is from its position, once an offset that all share is taken out."""
        if self.places is None:
            return 0.0
        offsets = self.centres - self.places
        return float(np.linalg.norm(offsets - offsets.mean(axis=0), axis=1).max())

    @property
    def doubt(self) -> float:
        return max(self.misfit / _MISFIT_FLOOR, 1) * max(self.offset / _OFFSET_FLOOR, 1)


def _contrast(matrix: ComplexArray) -> ComplexArray:
    """Without what all ports have alike, if there are enough of them to tell."""
    return matrix - np.mean(matrix.diagonal()) * np.eye(len(matrix)) * (len(matrix) >= _FEWEST_PORTS)


def gather(array: SampledArray, frequency_hz: float | None) -> Evidence:
    index, places = array.frequency_index(frequency_hz), None
    radiating = array.radiating(frequency_hz).all()
    if array.positions is not None and array.frequencies_hz and array.full_sphere and radiating:
        places = array.positions * wavenumber(array.frequencies_hz[index])
    overlap = array.overlap(frequency_hz) if array.full_sphere else None
    return Evidence(
        overlap, array.scattering(frequency_hz), array.phase_centres(frequency_hz), places, array.calibrated
    )


def diagnose(array: SampledArray, frequency_hz: float | None, found: Evidence) -> tuple[str, Repair] | None:
    """What seems to be wrong, as a clause, and its repair."""
    few = len(array) < _FEWEST_PORTS
    if found.balanced and (found.doubt < _SOMEWHAT or (few and found.offset < _OFFSET_FLOOR)):
        return None
    best, least = None, np.inf
    for cause, repair, after in _trials(array, frequency_hz, found):
        if after.doubt <= least and _convincing(found, after):
            best, least = (cause, repair), after.doubt / _SOMEWHAT  # the simpler causes come first, and keep a near tie
    return best


def _convincing(before: Evidence, after: Evidence) -> bool:
    """A repair must not trouble either witness. Where the balance held anyway, it must gain much."""
    if after.offset > _SOMEWHAT * max(before.offset, _OFFSET_FLOOR) or not after.balanced:
        return False
    if after.misfit > 1.2 * max(before.misfit, _MISFIT_FLOOR):
        return False
    cured = before.surplus > _MISFIT_FLOOR and after.surplus < before.surplus / 10
    return not before.balanced or after.doubt < before.doubt / (_SOMEWHAT if cured else _CLEARLY)


def _trials(array: SampledArray, frequency_hz: float | None, found: Evidence) -> Iterator[tuple[str, Repair, Evidence]]:
    overlap, s = found.overlap, found.s
    if overlap is None:
        return
    # A low enough level balances anything, so it is blamed only if the rest fits.
    if not found.balanced and (
        s is None or found.misfit <= _MISFIT_FLOOR + _FITS * np.linalg.norm(_contrast(found.accepted))
    ):
        yield _lower_level(found)
    mirrored = replace(found, overlap=overlap.conj(), centres=-found.centres)
    doubt = "" if found.places is not None else ', or else the S-parameters are (conjugate = "s")'
    yield f"the patterns are conjugated, as for exp(−jωt){doubt}", Repair(conjugate="patterns"), mirrored
    if s is not None:
        yield "the S-parameters are conjugated, as for exp(−jωt)", Repair(conjugate="s"), replace(found, s=s.conj())
        cause = "the patterns and the S-parameters are both conjugated, as for exp(−jωt)"
        yield cause, Repair(conjugate="both"), replace(mirrored, s=s.conj())
    yield from _position_phases(array, frequency_hz, found)
    if s is not None and array.impedances is not None:
        impedances = array.impedances[array.frequency_index(frequency_hz)]
        if not found.balanced or not _fits_best(found, impedances):
            yield _other_impedance(found, impedances)
    yield from _other_orders(array.names, found)


def _lower_level(found: Evidence) -> tuple[str, Repair, Evidence]:
    assert found.overlap is not None
    if found.s is None:
        scale = 1 / found.overlap.diagonal().real.max()
    else:  # the scale at which the excitation with the greatest surplus just balances
        mode = np.linalg.eigh(found.accepted - found.overlap)[1][:, 0]
        scale = np.vdot(mode, found.accepted @ mode).real / max(np.vdot(mode, found.overlap @ mode).real, 1e-300)
    level_db = round(float(10 * np.log10(np.clip(scale, 1e-20, 1))), 2)
    cause = f"the drive level is too high, by {-level_db:.1f} dB or, if the antenna has loss, by more"
    return cause, Repair(level_db=level_db), replace(found, overlap=found.overlap * 10 ** (level_db / 10))


def _position_phases(
    array: SampledArray, frequency_hz: float | None, found: Evidence
) -> Iterator[tuple[str, Repair, Evidence]]:
    twice = "each port's position phase is applied twice"
    trials: list[tuple[str, Literal["add", "remove"], RealArray]]
    trials = [(f"{twice} (the repair needs the ports' `positions`)", "remove", -found.centres / 2)]
    if found.places is not None:
        trials = [("each port's position phase is missing", "add", found.places), (twice, "remove", -found.places)]
    for cause, key, places in trials:
        after = replace(found, centres=found.centres + places)
        # New overlap integrals are dear, so a witness must speak for them first.
        if after.offset < found.offset or (found.places is None and found.s is not None and not found.balanced):
            patterns = shifted(array, array.patterns[array.frequency_index(frequency_hz)], places)
            overlap = SampledArray(names=array.names, grid=array.grid, patterns=patterns[None]).overlap()
            yield cause, Repair(position_phase=key), replace(after, overlap=overlap)


def _fits_best(found: Evidence, impedances: ComplexArray) -> bool:
    """Whether the misfit is at its least on these impedances, or nearly. That spares a dear search for others."""
    assert found.s is not None
    if np.any(impedances != impedances[0].real):
        return False
    lower, higher = (
        replace(found, s=renormalised(found.s, impedances, impedances * factor)).misfit ** 2
        for factor in (1 / 1.1, 1.1)
    )
    here = found.misfit**2
    if min(lower, higher) <= here:
        return False
    least = here - (higher - lower) ** 2 / (8 * (higher + lower - 2 * here))  # of the parabola through the three
    return least > here / _SOMEWHAT


def _other_impedance(found: Evidence, impedances: ComplexArray) -> tuple[str, Repair, Evidence]:
    from scipy.optimize import minimize_scalar

    def on(ohms: float) -> Evidence:
        assert found.s is not None
        return replace(found, s=renormalised(found.s, impedances, np.full_like(impedances, ohms)))

    def imbalance(ohms: float) -> float:
        trial = on(ohms)
        return trial.misfit + max(trial.surplus, 0)

    stated = float(np.mean(impedances.real))
    coarse = min(stated * np.exp(np.linspace(-2, 2, 9)), key=imbalance)
    bounds = (coarse * 0.6, coarse / 0.6)
    fit = minimize_scalar(imbalance, bounds=bounds, method="bounded", options={"xatol": 2e-3 * coarse})
    # The balance gives only the ratio of two impedances, and roughly. A usual value that does as well is preferred,
    # be it that of the patterns' loads or the true one of the S-parameters.
    usual = [ohms for ohms in _USUAL_OHMS if abs(ohms / stated - 1) > 0.01]
    readings = [(ohms, ohms) for ohms in usual] + [(stated**2 / ohms, ohms) for ohms in usual]
    ohms, named = min(readings, key=lambda reading: imbalance(reading[0]))
    if imbalance(ohms) > _SOMEWHAT * max(fit.fun, _MISFIT_FLOOR / 2):
        ohms = named = float(f"{fit.x:.3g}")
    if ohms != named:
        cause = f"the S-parameters seem to be on {named:g} ohms, although their file says {stated:.3g}"
        return f"the reference impedance is wrong: {cause}", Repair(touchstone_impedance=named), on(ohms)
    cause = f"the patterns seem to be for ports of {ohms:g} ohms, and the S-parameters are on {stated:.3g}"
    return f"the reference impedance is wrong: {cause}", Repair(pattern_impedance=ohms), on(ohms)


def _other_orders(names: tuple[str, ...], found: Evidence) -> Iterator[tuple[str, Repair, Evidence]]:
    from scipy.optimize import linear_sum_assignment

    assert found.overlap is not None
    orders = [] if found.s is None else [_best_order(found.overlap, found.accepted)]
    if found.places is not None and found.offset > _OFFSET_FLOOR:
        places, centres = (each - each.mean(axis=0) for each in (found.places, found.centres))
        orders.append(linear_sum_assignment(np.linalg.norm(places[:, None] - centres, axis=2) ** 2)[1])
    for order in orders:
        if not (swaps := swaps_for(names, order)):
            continue
        which = f'ports "{swaps[0][0]}" and "{swaps[0][1]}" are swapped' if len(swaps) == 1 else "ports are swapped"
        if found.s is not None:
            back = np.argsort(order)
            doubt = "" if found.places is not None else ", or else in the patterns (swap_patterns, in reverse order)"
            cause = f"the port order is wrong: {which} in the S-parameters{doubt}"
            yield cause, Repair(swap_s=swaps_for(names, back)), replace(found, s=found.s[np.ix_(back, back)])
        doubt = "" if found.s is not None else ", or else in the list of positions"
        after = replace(found, overlap=found.overlap[np.ix_(order, order)], centres=found.centres[order])
        yield f"the port order is wrong: {which} among the patterns{doubt}", Repair(swap_patterns=swaps), after


def _best_order(moving: ComplexArray, fixed: ComplexArray) -> IndexArray:
    """The order in which one Hermitian matrix agrees best with another: a usual one, then the best swaps in turn."""

    def agreement(order: IndexArray) -> float:
        return float(np.vdot(moving[np.ix_(order, order)], fixed).real)

    def improved(order: IndexArray) -> IndexArray:
        order = order.copy()
        for _ in range(len(order)):
            m = moving[np.ix_(order, order)]
            rows, m_own, f_own = (m @ fixed.conj().T).real, m.diagonal().real, fixed.diagonal().real
            gains = 2 * (rows + rows.T - rows.diagonal() - rows.diagonal()[:, None])
            # That counts the four entries where the two rows and columns cross wrongly.
            counted = ((m.T - m_own[:, None]) * (f_own[:, None] - fixed.T).conj()).real
            gains += (m_own - m_own[:, None]) * (f_own[:, None] - f_own) - 2 * (counted + counted.T)
            gains += 2 * ((m.T - m) * fixed.conj()).real
            pair = list(np.unravel_index(np.argmax(gains), gains.shape))
            if gains.max() <= least_gain:
                break
            order[pair] = order[pair[::-1]]
        return order

    same = np.arange(len(fixed))
    # Orders that a symmetry of the array makes alike differ by next to nothing, and the nearest of them is wanted.
    least_gain = 0.01 * (np.linalg.norm(moving) * np.linalg.norm(fixed) - agreement(same)) / len(same) + 1e-12
    near, far = improved(same), improved(max(usual_orders(len(same)), key=agreement))
    return far if agreement(far) > agreement(near) + least_gain else near
