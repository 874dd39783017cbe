"""Whether imported data are physically sound."""

import numpy as np

from em_sparse._types import RealArray
from em_sparse.antenna.coupling import power_surplus
from em_sparse.antenna.sampled import SampledArray
from em_sparse.units import field_db, format_frequency, wavenumber

_SURPLUS_ALLOWED = 0.08  # real simulators miss the energy balance by a few per cent
_LEAST_EFFICIENCY = 0.02
_INTERPOLATION_ERROR_ALLOWED = 0.01
_SAME_PLACE = 0.05 * 2 * np.pi  # a twentieth of a wavelength, times the wavenumber


def peak_directivities_dbi(array: SampledArray, frequency_hz: float | None) -> list[float | None]:
    """Each port's highest directivity among the samples, in total field. None without the whole sphere."""
    if not array.full_sphere:
        return [None] * len(array)
    radiated = array.overlap(frequency_hz).diagonal().real
    patterns = array.patterns[array.frequency_index(frequency_hz)]
    peaks = np.max([np.sum(np.abs(row) ** 2, axis=1).max(axis=0) for row in patterns], axis=0)
    return [float(10 * np.log10(peak / power)) if power else None for peak, power in zip(peaks, radiated, strict=True)]


def data_warnings(array: SampledArray, frequency_hz: float | None) -> list[str]:
    """Sentences about what looks wrong at one frequency."""
    index = array.frequency_index(frequency_hz)
    at = f" at {format_frequency(array.frequencies_hz[index])}" if len(array.frequencies_hz) > 1 else ""
    warnings = []
    if len(silent := np.flatnonzero(~array.patterns[index].any(axis=(0, 1, 2)))):
        warnings.append(f'{len(silent)} of the ports radiate nothing{at}, the first being "{array.names[silent[0]]}".')
    if (error := array.interpolation_error(frequency_hz)) > _INTERPOLATION_ERROR_ALLOWED:
        warnings.append(
            f"The sampling is too coarse to trust between samples{at}: the error there may be {field_db(error):.0f} dB"
            f" of the patterns. Export them with a step finer than {np.degrees(array.sample_step):.3g}°."
        )
    if (
        array.full_sphere
        and len(array) > 2
        and _spread(array.phase_centres(frequency_hz)) < _SAME_PLACE < _listed_spread(array, index) / 4
    ):
        warnings.append(
            f"Every port seems to radiate from the same point{at}. Unless they do, each pattern has its own phase"
            " reference, and their sum is not the array's pattern."
        )
    if array.s is not None and array.scattering(frequency_hz) is None:
        warnings.append(f"The Touchstone file holds no S-parameters{at}, so active reflection is unknown there.")
    return warnings + (_energy_warnings(array, frequency_hz, at) if array.calibrated and array.full_sphere else [])


def _energy_warnings(array: SampledArray, frequency_hz: float | None, at: str) -> list[str]:
    overlap, s = array.overlap(frequency_hz), array.scattering(frequency_hz)
    efficiency = overlap.diagonal().real
    best = int(np.argmax(efficiency))
    if efficiency[best] > 1 + _SURPLUS_ALLOWED:
        return [
            f'Port "{array.names[best]}" radiates {efficiency[best]:.3g} times its incident power{at}. The patterns'
            " were driven harder than their files say, so realised gain is too high."
        ]
    if efficiency[best] < _LEAST_EFFICIENCY:
        return [
            f"No port radiates more than {efficiency[best]:.2%} of its incident power{at}. If that is not so, the"
            " patterns were driven more weakly than their files say, and realised gain is too low."
        ]
    if (surplus := power_surplus(np.zeros_like(overlap), overlap)) > 2 * _SURPLUS_ALLOWED:
        return [
            f"Driven together, the ports can radiate {1 + surplus:.3g} times their incident power{at}. These are not"
            " embedded patterns with one phase reference, and their sum is not the array's pattern."
        ]
    if s is not None and (surplus := power_surplus(s, overlap)) > _SURPLUS_ALLOWED:
        return [
            f"The patterns and the S-parameters disagree{at}: some excitations would radiate and reflect"
            f" {surplus:.0%} more power than they are given. Check the port order and the reference impedance; until"
            " then, do not trust the active reflection."
        ]
    return []


def _spread(points: RealArray) -> float:
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def _listed_spread(array: SampledArray, index: int) -> float:
    if array.positions is None or not array.frequencies_hz:
        return np.inf
    return _spread(array.positions) * wavenumber(array.frequencies_hz[index])
