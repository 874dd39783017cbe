"""Whether imported data are physically sound."""

from dataclasses import replace

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.analysis.derived import APPROXIMATE
from em_sparse.analysis.diagnosis import SURPLUS_ALLOWED, Evidence, diagnose, gather
from em_sparse.antenna.sampled import SampledArray
from em_sparse.units import field_db, format_frequency, wavenumber

_GAIN_ALLOWED = 1.02  # of S's largest singular value; simulators reach 1.011
_ASYMMETRY_ALLOWED = 0.02
_LEAST_EFFICIENCY = 0.3  # of the power that the best port accepts
_LEAST_TOTAL_EFFICIENCY = 0.1  # of the incident power, for the best excitation
_INTERPOLATION_ERROR_ALLOWED = 0.012
_ALIASING = 6  # detail finer than the samples errs about this many times as much as a change of stencil shows
_SAME_PLACE = 0.05 * 2 * np.pi  # a twentieth of a wavelength, times the wavenumber


def port_facts(array: SampledArray, frequency_hz: float | None) -> list[dict[str, float | None]]:
    """What each port's pattern implies; None where the data cannot tell.

    `peak_directivity_dbi` is the highest among the samples, in total field. `total_efficiency` is the share of its
    incident power that the port radiates, and `radiation_efficiency` the share of what no port reflects.
    """
    unknown = np.full(len(array), np.nan)
    radiated = array.overlap(frequency_hz).diagonal().real if array.full_sphere else unknown
    patterns, s = array.patterns[array.frequency_index(frequency_hz)], array.scattering(frequency_hz)
    peaks = np.max([np.sum(np.abs(row) ** 2, axis=1).max(axis=0) for row in patterns], axis=0)
    total = radiated if array.calibrated else unknown
    with np.errstate(all="ignore"):
        columns = {
            "peak_directivity_dbi": 10 * np.log10(peaks / radiated),
            "total_efficiency": total,
            "radiation_efficiency": unknown if s is None else total / _accepted(s),
        }
    return [
        {name: float(values[port]) if np.isfinite(values[port]) else None for name, values in columns.items()}
        for port in range(len(array))
    ]


def data_warnings(array: SampledArray, frequency_hz: float | None) -> list[str]:
    """Sentences about what looks wrong at one frequency."""
    index = array.frequency_index(frequency_hz)
    at = f" at {format_frequency(array.frequencies_hz[index])}" if len(array.frequencies_hz) > 1 else ""
    warnings = []
    if len(silent := np.flatnonzero(~array.radiating(frequency_hz))):
        warnings.append(f'{len(silent)} of the ports radiate nothing{at}, the first being "{array.names[silent[0]]}".')
    if (error := _ALIASING * array.interpolation_error(frequency_hz)) > _INTERPOLATION_ERROR_ALLOWED:
        warnings.append(
            f"The sampling is too coarse to trust between samples{at}: the error there may be {field_db(error):.0f} dB"
            f" of the patterns. Export them with a step finer than {np.degrees(array.sample_step):.3g}°."
        )
    if (s := array.scattering(frequency_hz)) is not None:
        warnings += _network_warnings(array.names, s, at)
    elif array.s is not None:
        warnings.append(f"The Touchstone file holds no S-parameters{at}, so active reflection is unknown there.")
    if not array.full_sphere or APPROXIMATE in array.origin.details or not array.phased:
        return warnings
    return warnings + _balance_warnings(array, frequency_hz, at)


def _network_warnings(names: tuple[str, ...], s: ComplexArray, at: str) -> list[str]:
    warnings = []
    if (gain := np.linalg.norm(s, 2)) > _GAIN_ALLOWED:
        warnings.append(
            f"The S-parameters are not passive{at}: an excitation can get back {gain**2:.3g} times the power that it"
            " puts in. Check their format and their reference impedance, or solve with a finer mesh."
        )
    if (asymmetry := np.abs(s - s.T)).max() > _ASYMMETRY_ALLOWED:
        first, second = (names[port] for port in np.unravel_index(np.argmax(asymmetry), s.shape))
        warnings.append(
            f'The S-parameters are not reciprocal{at}: the two ways between "{first}" and "{second}" differ by'
            f" {asymmetry.max():.2g}. Unless the array has ferrites or amplifiers, a port was not excited, or the"
            " solution has not converged."
        )
    return warnings


def _balance_warnings(array: SampledArray, frequency_hz: float | None, at: str) -> list[str]:
    found = gather(array, frequency_hz)
    if found.s is not None and np.linalg.norm(found.s, 2) > 1 + SURPLUS_ALLOWED:
        found = replace(found, s=None)  # no pattern can balance it, and it has its own warning
    if not array.polarized:  # a range's single component may have no steady phase reference, and so no phase centre
        found = replace(found, places=None)
    if found.balanced:
        symptom = "The patterns do not fit " + ("the ports' positions" if found.s is None else "the rest of the data")
        symptom += f"{at}."
    elif found.s is None:
        symptom = (
            f"The energy balance is broken{at}: the patterns can radiate {1 + found.surplus:.3g} times their incident"
            " power."
        )
    else:
        symptom = (
            f"The energy balance is broken{at}: the patterns and the S-parameters disagree, and some excitations would"
            f" radiate and reflect {found.surplus:.0%} more power than they are given."
        )
    if diagnosis := diagnose(array, frequency_hz, found):
        return [f"{symptom} It seems that {diagnosis[0]}. To repair that, put {diagnosis[1]} in [array.repair]."]
    index = array.frequency_index(frequency_hz)
    if array.polarized and len(array) > 2 and _spread(found.centres) < _SAME_PLACE < _listed_spread(array, index) / 4:
        return [
            f"Every port seems to radiate from the same point{at}. Unless they do, each port's position phase is"
            " missing, and the patterns' sum is not the array's. To repair that, give the ports' `positions`, and put"
            ' position_phase = "add" in [array.repair].'
        ]
    if not found.balanced:
        return [
            f"{symptom} No single repair restores it. They may not be embedded patterns of one model with one phase"
            " reference; if they are those of isolated elements, set `coupling`."
        ]
    return _low_level_warnings(found, at) if array.calibrated else []


def _low_level_warnings(found: Evidence, at: str) -> list[str]:
    assert found.overlap is not None
    if found.s is None:
        efficiency, least = np.linalg.eigvalsh(found.overlap)[-1], _LEAST_TOTAL_EFFICIENCY
    else:
        efficiency = np.max(found.overlap.diagonal().real / np.maximum(_accepted(found.s), 1e-9))
        least = _LEAST_EFFICIENCY
    if not 0 < efficiency < least:
        return []
    return [
        f"The data imply an efficiency of {100 * efficiency:.3g}% at best{at}, which is implausibly low. Unless the"
        " antenna loses that much, the drive level is too low, and so is realised gain. To repair that, put level_db"
        f" in [array.repair]: {-10 * np.log10(efficiency):.2f} would leave no loss."
    ]


def _accepted(s: ComplexArray) -> RealArray:
    return 1 - np.sum(np.abs(s) ** 2, axis=0)


def _spread(points: RealArray) -> float:
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def _listed_spread(array: SampledArray, index: int) -> float:
    if array.positions is None or not array.frequencies_hz:
        return np.inf
    return _spread(array.positions) * wavenumber(array.frequencies_hz[index])
