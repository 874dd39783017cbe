"""A beam's pattern on an even grid over the sphere, for the formats that hold one."""

import numpy as np

from em_sparse._types import ComplexArray
from em_sparse.adapters import FarField
from em_sparse.analysis.solution import Solution
from em_sparse.antenna.components import to_spherical
from em_sparse.antenna.directions import Directions

_STEPS_DEG = (2.0, 1.0, 0.5, 0.25)
_SAMPLES_A_LOBE = 5


def far_field(solution: Solution, beam: int, warnings: list[str]) -> FarField:
    """`beam` counts from 0. Whatever had to be assumed is added to `warnings`."""
    array, pattern, waves = solution.array, solution.patterns[beam], solution.waves[beam]
    needed = min(np.degrees(pattern.lobe) / _SAMPLES_A_LOBE, np.degrees(array.sample_step) + 1e-6)
    step = next((each for each in _STEPS_DEG if each <= needed), _STEPS_DEG[-1])
    if step > np.degrees(pattern.lobe) / 2:
        warnings.append(f"The far field is written every {step}°, which is too coarse for this array's lobes.")
    theta, phi = (np.linspace(0, end, round(end / step) + 1) for end in (180, 360))
    directions = Directions.from_degrees(theta[:, None], phi)
    covered = np.concatenate(
        [array.covers(directions[start : start + 4096]) for start in range(0, len(directions), 4096)]
    )
    field: ComplexArray = np.zeros((len(directions), 2), complex)
    field[covered] = array.combined(directions[covered], waves, pattern.frequency_hz)
    field = field.reshape(len(theta), len(phi), 2)
    if not covered.all():
        warnings.append(f"The patterns cover only {array.coverage}. The far field is written as zero elsewhere.")
    if not array.polarized:
        field = to_spherical(field, phi, "ludwig3")
        warnings.append("The patterns have one component, which is written as Ludwig 3 x.")
    if not array.calibrated and array.full_sphere:
        field /= np.sqrt(array.radiated(waves, pattern.frequency_hz))
        warnings.append("The patterns have no absolute level, so the far field is scaled to radiate all of its 1 W.")
    elif not array.calibrated:
        warnings.append("The patterns have no absolute level, and nor has the far field.")
    return FarField(theta, phi, field)
