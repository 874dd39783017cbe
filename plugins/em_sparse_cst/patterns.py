"""A folder of .ffs files or ASCII far fields in the product's conventions.

The port is named only in the file's name. All ports share one phase reference, which is not where any element stands.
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
    join_frequencies,
    natural_key,
    position_phase,
)
from em_sparse_cst.ascii import Findings, ascii_files, read_ascii
from em_sparse_cst.ffs import read_ffs

_USUAL_WATTS = 0.5
_FREQUENCY_LABEL = re.compile(r"\(f=([0-9]{1,12}(?:\.[0-9]*)?)\)")


def read_patterns(source: Source) -> Reading:
    files = defaultdict(list)
    for path in source.files(".ffs") or ascii_files(source) or [path for path in source.paths if path.is_file()]:
        files[_port_name(path)].append(path)
    if not files:
        raise InputError("it holds no .ffs files, and no ASCII far fields.", source.paths[0])
    names, findings = sorted(files, key=natural_key), Findings()
    read = _ffs_port if source.files(".ffs") or not ascii_files(source, first=True) else _ascii_port
    array = assemble((read(name, files[name], source, findings) for name in names), len(names))
    warnings = [*findings.notes.values(), *(findings.unequal_levels[:1] if len(names) > 1 else [])]
    numbers = {int(name) for name in names if re.fullmatch(r"[0-9]{1,5}", name)}
    if len(numbers) > 1 and (absent := sorted(set(range(1, max(numbers))) - numbers)):
        warnings.append(
            f"There is no file for port {', '.join(map(str, absent[:8]))}{', …' * (len(absent) > 8)}. If the model"
            " has such a port, it is left idle."
        )
    origin = Origin("cst", tuple(path for name in names for path in files[name]), {}, tuple(warnings))
    return Reading(replace(array, calibrated=findings.calibrated, origin=origin))


def _port_name(path: Path) -> str:
    """The port's number, from "farfield (f=5) [3].ffs", with any mode but the first as in "3(2)"; or else a label."""
    labels = re.findall(r"\[([^\[\]]+)\]", path.stem)
    label = labels[-1].strip() if labels else path.stem
    if match := re.fullmatch(r"0*([0-9]+)(?:\s*\(([0-9]+)\))?", label):
        return match[1] if match[2] in (None, "1") else f"{match[1]}({match[2]})"
    return label


def _ffs_port(name: str, paths: list[Path], source: Source, findings: Findings) -> PortPattern:
    parts, held = [], list[float]()
    for path in paths:
        ffs = read_ffs(path, source)
        held += ffs.held_hz
        if ffs.grid is None:
            continue
        if np.any(ffs.stimulated_watts <= 0):
            findings.calibrated = False
            findings.notes.setdefault(
                "power",
                f"{path.name} does not state its stimulated power. All ports are taken to be driven alike, and"
                " realised gain is unknown.",
            )
        field = ffs.volts
        field *= gain_scale(np.where(ffs.stimulated_watts > 0, ffs.stimulated_watts, _USUAL_WATTS))[:, None]
        if ffs.position.any():
            field *= position_phase(ffs.grid, ffs.frequencies_hz, ffs.position)
        parts.append(
            PortPattern(
                name=name, grid=ffs.grid, field=field, frequencies_hz=ffs.frequencies_hz, file=path, line=ffs.grid_line
            )
        )
    source.require_held(held, paths[0])
    return join_frequencies(parts)


def _ascii_port(name: str, paths: list[Path], source: Source, findings: Findings) -> PortPattern:
    """These files state no frequency, and the "(f=2.4)" in their names has the project's unit, whichever that is."""
    labels = [match and float(match[1]) for match in (_FREQUENCY_LABEL.search(path.stem) for path in paths)]
    if len(paths) > 1 and not (source.wanted_hz and all(labels)):
        cause = f"{paths[1].name} is for port {name} too. Choose between them with `frequency`, or name the files."
        raise InputError(cause, paths[0])
    parts = []
    for frequency_hz in source.wanted_hz if all(labels) else source.wanted_hz[:1]:
        fits = [
            path
            for path, label in zip(paths, labels, strict=True)
            if not label or any(np.isclose(label * 1000.0**power, frequency_hz, rtol=1e-4) for power in range(5))
        ]
        if len(fits) != 1:
            cause = f"{'several files are' if fits else 'no file is'} named for port {name}"
            raise InputError(f"{cause} at {format_frequency(frequency_hz)}.", paths[0])
        parts.append(read_ascii(name, fits[0], frequency_hz, source, findings))
    return join_frequencies(parts or [read_ascii(name, paths[0], None, source, findings)])
