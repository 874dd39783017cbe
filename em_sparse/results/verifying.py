"""A design confirmed by its simulator, or by a far field that the user exported."""

from collections.abc import Callable
from pathlib import Path

from em_sparse.adapters import Excitation
from em_sparse.analysis.confirmation import Verification, compare
from em_sparse.analysis.solution import Solution
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.reading.loading import load
from em_sparse.simulation.contract import simulators
from em_sparse.simulation.running import new_job


def verify(
    solution: Solution,
    field: str | Path | SampledArray | None = None,
    beam: int | None = None,
    timeout: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Verification:
    """`beam` counts from 1; without it, all are verified."""
    count, origin = len(solution.waves), solution.array.origin
    if beam is not None and not 1 <= beam <= count:
        raise InputError(f"there is no beam {beam}: the design has {count}.")
    beams = range(count) if beam is None else [beam - 1]
    if field is not None:
        if len(beams) > 1:
            raise InputError(f"the design has {count} beams. Say which of them the field belongs to, with --beam.")
        return _against_file(solution, beams[0], field)
    if origin.format not in simulators() or not origin.details:
        source = f"patterns from {origin.format}" if origin.format else "patterns or modelled elements"
        raise InputError(
            f"this design was made from {source}, without a model that em-sparse can run. Drive your simulator with"
            " the exported excitations, export the combined far field, and give that with --field."
        )
    job, results, fields = new_job(None, timeout, progress), [], []
    for index in beams:
        excitation = Excitation(
            names=solution.array.names,
            waves=solution.waves[index],
            frequency_hz=solution.patterns[index].frequency_hz,
            beam=index + 1,
            details=origin.details,
        )
        driven = simulators()[origin.format].solve_driven(excitation, job)
        job.progress(f"Checking beam {index + 1}")
        results.append(compare(solution, index, driven.field, driven.reflected))
        fields.append(driven.field)
    return Verification(origin.format, tuple(results), tuple(fields))


def _against_file(solution: Solution, beam: int, field: str | Path | SampledArray) -> Verification:
    path = None if isinstance(field, SampledArray) else field
    if not isinstance(field, SampledArray):
        field = load(field, frequency=solution.patterns[beam].frequency_hz)
    try:
        if len(field) != 1:
            raise InputError(f"it holds {len(field)} patterns, where the one field of all ports together is needed.")
        result = compare(solution, beam, field)
    except InputError as error:
        raise InputError(error.cause, error.file or path) from None
    return Verification(str(path or "the given field"), (result,), (field,))
