"""What a user should know about a design besides its figures."""

import numpy as np

from em_sparse.analysis.limits import least_spacing
from em_sparse.analysis.solution import Solution
from em_sparse.analysis.verdict import Verdict
from em_sparse.antenna.modelled import ModelledArray

_CROWDED = 0.25  # wavelengths


def assumptions(solution: Solution) -> tuple[str, ...]:
    if isinstance(solution.array, ModelledArray):
        return (
            "The elements are models that do not couple, and only the driven ones exist. Confirm the layout in a"
            " full-wave simulation before building it.",
        )
    if len(solution.driven) == len(solution.array):
        return ()
    return (
        "Idle ports stay in place, terminated in their reference impedance. Taking their elements away would change"
        " the patterns of the others, and the design would have to be made again.",
    )


def design_warnings(solution: Solution, verdict: Verdict, ended: str) -> list[str]:
    limit_db, warnings = solution.problem.limits.excitation_norm_db, []
    for number, beam in enumerate(verdict.beams, 1):
        if beam.excitation_norm_db > limit_db - 0.05:
            warnings.append(
                f"Beam {number} is held back by the bound on superdirectivity, [limits] excitation_norm_db ="
                f" {limit_db:g}. A higher one would do better on paper, at the cost of gain and tolerance."
            )
        if returning := [name for name, db in (beam.active_reflection_db or {}).items() if db > 0]:
            worst = max(returning, key=(beam.active_reflection_db or {}).__getitem__)
            warnings.append(
                f"In beam {number}, more power comes back than goes in at {len(returning)} of the driven ports, worst"
                f' at "{worst}". Their amplifiers must stand that.'
            )
    goal, array = solution.problem.goal, solution.array
    if goal.move and not goal.moves:
        warnings.append(f"The method {goal.method} keeps to the candidate sites, so no element has moved.")
    if goal.moves and solution.problem.ports and not isinstance(array, ModelledArray):
        warnings.append("No element has moved: with [ports], those that a simulator builds keep to their sites.")
    if isinstance(array, ModelledArray) and not solution.problem.limits.min_spacing:
        pattern = solution.patterns[0]
        gap = (least_spacing(solution) or np.inf) * pattern.metres_per_unit / array.wavelength(pattern.frequency_hz)
        if gap < _CROWDED:
            warnings.append(
                f"Two elements are {gap:.2f} wavelengths apart. If real ones are larger, set [limits] min_spacing."
            )
    if ended != "finished":
        cause = "The time limit" if ended == "time limit" else "An interruption"
        warnings.append(
            f"{cause} ended the search early. A full run may do better, and the seed does not repeat this one."
        )
    return warnings
