"""S-parameters matched to an array's ports and frequencies."""

import re
from dataclasses import replace

import numpy as np

from em_sparse._types import ComplexArray, RealArray
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.io.touchstone import Touchstone
from em_sparse.units import format_frequency, same_frequency

_FAR_APART = 0.1  # a change in S, between the file's two nearest points, that a straight line may not follow
_WIDE_STEP = 0.05  # of the frequency; a resonance may hide between points further apart
_REACTIVE = 0.05  # of a reference impedance's real part


def with_network(array: SampledArray, data: Touchstone, frequency_hz: float | None = None) -> SampledArray:
    """The array with these S-parameters. `frequency_hz` serves for patterns that state no frequency."""
    if data.s.shape[1] != len(array):
        cause = f"it has {data.s.shape[1]} ports, but the patterns have {len(array)}. Both must come from one model."
        raise InputError(cause, data.path, data.option_line)
    order, warnings = _port_order(array.names, data)
    warnings += data.warnings
    held = data.frequencies_hz
    wanted = array.frequencies_hz or ((frequency_hz,) if frequency_hz else ())
    if not wanted and len(held) > 1:
        raise InputError(
            "it holds several frequencies and the patterns state none. Choose with `frequency`.", data.path
        )
    s = np.full((len(wanted or held), len(array), len(array)), np.nan, complex)
    impedances = np.full(s.shape[:2], np.nan, complex)
    for index, frequency in enumerate(wanted or held):
        if (shares := _shares(held, frequency)) is not None:
            around = data.s[shares > 0]
            s[index] = _blend(shares[shares > 0], around)[np.ix_(order, order)]
            impedances[index] = _blend(shares, data.impedances)[order]
            if np.abs(around[0] - around[-1]).max() > _FAR_APART or np.ptp(held[shares > 0]) > _WIDE_STEP * frequency:
                warnings.append(
                    f"{data.path.name} has no point near {format_frequency(frequency)}. The S-parameters there are"
                    " interpolated, and the active reflection is rough."
                )
    if np.isnan(s).all():
        span = " to ".join(map(format_frequency, dict.fromkeys(held[[0, -1]])))
        cause = f"it covers {span}, but the patterns are at {', '.join(map(format_frequency, wanted))}."
        raise InputError(cause, data.path, data.option_line)
    if np.any(np.abs(impedances.imag) > _REACTIVE * impedances.real):
        warnings.append(
            f"{data.path.name} has complex reference impedances, and does not say which waves it uses. Its S-parameters"
            " are used as they stand, which is right if the patterns come from the same ports."
        )
    origin = replace(array.origin, files=(*array.origin.files, data.path), warnings=(*array.origin.warnings, *warnings))
    return replace(array, s=s, impedances=impedances, origin=origin)


def _blend(shares: RealArray, values: ComplexArray) -> ComplexArray:
    return np.tensordot(shares, values, 1)


def _shares(held: RealArray, frequency: float) -> RealArray | None:
    """The weight of each held frequency in a linear interpolation; None outside them."""
    shares = np.zeros(len(held))
    nearest = int(np.argmin(np.abs(held - frequency)))
    if same_frequency(held[nearest], frequency):
        shares[nearest] = 1
    elif held[0] < frequency < held[-1]:
        above = int(np.searchsorted(held, frequency))
        shares[above] = (frequency - held[above - 1]) / (held[above] - held[above - 1])
        shares[above - 1] = 1 - shares[above]
    return shares if shares.any() else None


def _port_order(names: tuple[str, ...], data: Touchstone) -> tuple[list[int], list[str]]:
    """For each pattern, its port in the file: by name, or else by number. Also a warning, if that is a guess."""
    numbers = tuple(str(number + 1) for number in range(len(names)))
    for simplify in (str, _without_first_mode):
        own, theirs = [simplify(name) for name in names], [simplify(name) for name in data.names]
        if set(own) == set(theirs) and len(set(own)) == len(own):
            return [theirs.index(name) for name in own], []
    if set(own) & set(theirs):
        lost = next((name for name, simple in zip(names, own, strict=True) if simple not in theirs), names[0])
        raise InputError(f'it names its ports, and none is "{lost}". Both must come from one model.', data.path)
    if set(own) == set(numbers):
        return [numbers.index(name) for name in own], []
    guess = (
        f"The ports of {data.path.name} do not carry the patterns' names. They are taken in the patterns' order,"
        f' "{names[0]}" first.'
    )
    return list(range(len(names))), [guess] if len(names) > 1 else []


def _without_first_mode(name: str) -> str:
    return re.sub(r"(:1|\(1\))$", "", name).casefold()
