"""A folder of .ffs files in the product's conventions.

The port is named only in the file's name. All ports share one phase reference, the header's Position, which is not
where any element stands.
"""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    InputError,
    Origin,
    PortPattern,
    Reading,
    Source,
    assemble,
    format_frequency,
    gain_scale,
    natural_key,
    position_phase,
    same_frequency,
)
from em_sparse_cst.ffs import read_ffs

_USUAL_WATTS = 0.5


def read_patterns(source: Source) -> Reading:
    files = defaultdict(list)
    for path in source.files(".ffs") or [path for path in source.paths if path.is_file()]:
        files[_port_name(path)].append(path)
    if not files:
        raise InputError("it holds no .ffs files.", source.paths[0])
    names, unknown_level = sorted(files, key=natural_key), list[Path]()
    array = assemble((_port(name, files[name], unknown_level) for name in names), len(names))
    warnings = []
    if unknown_level:
        warnings.append(
            f"{unknown_level[0].name} does not state its stimulated power. All ports are taken to be driven alike, and"
            " realised gain is unknown."
        )
    numbers = {int(name) for name in names if re.fullmatch(r"[0-9]{1,5}", name)}
    if len(numbers) > 1 and (absent := sorted(set(range(1, max(numbers))) - numbers)):
        warnings.append(
            f"There is no .ffs file for port {', '.join(map(str, absent[:8]))}{', …' * (len(absent) > 8)}. If the model"
            " has such a port, it is left idle."
        )
    origin = Origin("cst", tuple(path for name in names for path in files[name]), {}, tuple(warnings))
    return Reading(replace(array, calibrated=not unknown_level, origin=origin))


def _port_name(path: Path) -> str:
    """The port's number, from "farfield (f=5) [3].ffs", with any mode but the first as in "3(2)"; or else a label."""
    labels = re.findall(r"\[([^\[\]]+)\]", path.stem)
    label = labels[-1].strip() if labels else path.stem
    if match := re.fullmatch(r"0*([0-9]+)(?:\s*\(([0-9]+)\))?", label):
        return match[1] if match[2] in (None, "1") else f"{match[1]}({match[2]})"
    return label


def _port(name: str, paths: list[Path], unknown_level: list[Path]) -> PortPattern:
    """One port, whose frequencies may lie in several files. Files that state no power go into `unknown_level`."""
    parts, fields, frequencies = [read_ffs(path) for path in paths], [], list[float]()
    for path, ffs in zip(paths, parts, strict=True):
        if not ffs.grid.matches(parts[0].grid):
            raise InputError(
                f"its grid is {ffs.grid}, but that of {paths[0].name} is {parts[0].grid}.", path, ffs.grid_line
            )
        for frequency in ffs.frequencies_hz:
            if any(same_frequency(frequency, other) for other in frequencies):
                raise InputError(f"port {name} at {format_frequency(frequency)} is also in {paths[0].name}.", path)
            frequencies.append(frequency)
        if np.any(ffs.stimulated_watts <= 0):
            unknown_level.append(path)
        scale = gain_scale(np.where(ffs.stimulated_watts > 0, ffs.stimulated_watts, _USUAL_WATTS))
        fields.append(ffs.volts * scale[:, None] * position_phase(ffs.grid, ffs.frequencies_hz, ffs.position))
    return PortPattern(
        name=name,
        grid=parts[0].grid,
        field=np.concatenate(fields, axis=2),
        frequencies_hz=tuple(frequencies),
        file=paths[0],
        line=parts[0].grid_line,
    )
