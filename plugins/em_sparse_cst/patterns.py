"""A folder of .ffs files or ASCII far fields in the product's conventions.

The port is named only in the file's name. All ports share one phase reference, which is not where any element stands.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from em_sparse.plugin import (
    InputError,
    Origin,
    Piece,
    PortPattern,
    Reading,
    Source,
    gain_scale,
    identify,
    is_one_cut,
    natural_key,
    position_phase,
    read_ports,
)
from em_sparse_cst.ascii import Findings, ascii_files, read_ascii
from em_sparse_cst.ffs import read_ffs

_USUAL_WATTS = 0.5


def read_patterns(source: Source) -> Reading:
    paths = source.files(".ffs") or ascii_files(source) or [path for path in source.paths if path.is_file()]
    if not paths:
        raise InputError("it holds no .ffs files, and no ASCII far fields.", source.paths[0])
    read, findings = (
        _ffs_part if source.files(".ffs") or not ascii_files(source, first=True) else _ascii_part,
        Findings(),
    )

    def is_cut(path: Path) -> bool:
        return read is _ascii_part and is_one_cut(read_ascii("", path, None, source, Findings()).grid)

    pieces = sorted(identify(source, paths, port=_port_name, is_cut=is_cut), key=lambda piece: natural_key(piece.port))
    array = read_ports(pieces, lambda piece: read(piece, pieces, findings))
    names = array.names
    warnings = [*findings.notes.values(), *(findings.unequal_levels[:1] if len(names) > 1 else [])]
    numbers = {int(name) for name in names if re.fullmatch(r"[0-9]{1,5}", name)}
    if len(numbers) > 1 and (absent := sorted(set(range(1, max(numbers))) - numbers)):
        warnings.append(
            f"There is no file for port {', '.join(map(str, absent[:8]))}{', …' * (len(absent) > 8)}. If the model"
            " has such a port, it is left idle."
        )
    origin = Origin("cst", tuple(piece.path for piece in pieces), {}, tuple(warnings))
    return Reading(replace(array, calibrated=findings.calibrated, origin=origin))


def _port_name(path: Path) -> str | None:
    """The port's number, from "farfield (f=5) [3].ffs", with any mode but the first as in "3(2)"; or else a label."""
    alone = re.sub(r"\[([0-9()]{1,12})\[[^\[\]]*\]\]", r"[\1]", path.stem)  # "[3[1,0]]" combines one port
    labels = re.findall(r"\[([^\[\]]+)\]", alone)
    label = labels[-1].strip() if labels else path.stem
    if match := re.fullmatch(r"0*([0-9]+)(?:\s*\(([0-9]+)\))?", label):
        return match[1] if match[2] in (None, "1") else f"{match[1]}({match[2]})"
    return label if labels else None


def _ffs_part(piece: Piece, pieces: list[Piece], findings: Findings) -> Iterator[PortPattern]:
    path, ffs = piece.path, read_ffs(piece.path, piece.source)
    own = [each for each in pieces if each.port == piece.port]
    findings.held_hz.setdefault(piece.port, []).extend(piece.frequencies(ffs.held_hz, ffs.grid_line or None))
    if piece is own[-1]:
        for each in own:
            each.source.require_held(findings.held_hz[piece.port], each.path)
    if ffs.grid is None:
        piece.source.inventory.left_out[path, ""] = "it holds no frequency that was asked for"
        return
    if np.any(ffs.stimulated_watts <= 0):
        findings.calibrated = False
        findings.notes.setdefault(
            "power",
            f"{path.name} does not state its stimulated power. All ports are taken to be driven alike, and"
            " realised gain is unknown.",
        )
    field, hertz = ffs.volts, ffs.frequencies_hz
    field *= gain_scale(np.where(ffs.stimulated_watts > 0, ffs.stimulated_watts, _USUAL_WATTS))[:, None]
    if ffs.position.any():
        field *= position_phase(ffs.grid, hertz, ffs.position)
    piece.note(hertz, "r·E: θ, φ")
    yield PortPattern(name=piece.port, grid=ffs.grid, field=field, frequencies_hz=hertz, file=path, line=ffs.grid_line)


def _ascii_part(piece: Piece, pieces: list[Piece], findings: Findings) -> Iterator[PortPattern]:
    """These files state no frequency, and the "(f=2.4)" in their names has the project's unit, whichever that is."""
    hertz = piece.frequencies()
    yield read_ascii(piece.port, piece.path, next(iter(hertz), None), piece.source, findings)
    piece.note(hertz, findings.quantity)
