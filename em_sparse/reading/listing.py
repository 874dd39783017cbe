"""The inventory of a reading, as the rows that `inspect` shows."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from em_sparse.adapters import Source
from em_sparse.antenna.array import Origin
from em_sparse.antenna.sampled import SampledArray
from em_sparse.reading.pieces import relative_names


def with_inventory(origin: Origin, array: SampledArray, source: Source, touchstone: object) -> Origin:
    """Every file of the source is listed, as read or as left out."""
    inventory, rows = source.inventory, dict[tuple[Any, ...], dict[str, Any]]()
    if not inventory.contents and len(origin.files) in (1, len(array)):  # the adapter keeps no record
        for file, port in zip(origin.files * len(array), array.names, strict=False):
            inventory.add(file, port, array.frequencies_hz, "")
    for row in inventory.contents:
        same = rows.setdefault(tuple(value for key, value in row.items() if key != "frequencies_hz"), row)
        same["frequencies_hz"] = sorted({*same["frequencies_hz"], *row["frequencies_hz"]})
    used = {path.absolute() for path in (*origin.files, *(file for file, column in inventory.left_out if not column))}
    used |= {Path(touchstone).absolute()} if isinstance(touchstone, str | Path) else set()
    others = {(path, ""): _why(path, origin) for path in source.files() if path.absolute() not in used}
    left_out = inventory.left_out | {place: why for place, why in others.items() if place[0].name[0] != "."}
    files = [*(row["file"] for row in rows.values()), *(file for file, _ in left_out)]
    names = dict(zip(files, relative_names(files), strict=True))
    return replace(
        origin,
        warnings=tuple(dict.fromkeys([*origin.warnings, *inventory.warnings.values()])),
        contents=tuple(row | {"file": names[row["file"]]} for row in rows.values()),
        left_out=tuple({"file": names[file], "columns": each, "reason": why} for (file, each), why in left_out.items()),
    )


def _why(path: Path, origin: Origin) -> str:
    suffix = path.suffix.lower()
    if suffix == ".ts" or (suffix[:2] + suffix[-1:] == ".sp" and suffix[2:-1].isdigit()):
        return "S-parameters are read only if `touchstone` names them"
    return f"it is not among the patterns that the format {origin.format} reads here"
