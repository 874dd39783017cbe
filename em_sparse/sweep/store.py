"""A point's result folder, and the record by which a later sweep knows that it is finished."""

import json
from collections.abc import Iterable
from hashlib import sha256
from pathlib import Path
from typing import Any

from em_sparse.design import _earlier_files
from em_sparse.io.output import replacing
from em_sparse.results.folder import checksums
from em_sparse.sweep.point import Files, Point

_RECORD, _VERSION = "point.json", 1


def keep(point: Point, files: Files, output: Path, inputs: Iterable[Path]) -> dict[str, Any]:
    """Write the files and their record, all or none. Returns the summary."""
    folder = output / point.name
    digests = {name: sha256(content).hexdigest() for name, content in files.items()}
    record = {"version": _VERSION, "fingerprint": point.fingerprint, "files": digests}
    files = files | {_RECORD: (json.dumps(record, indent=2) + "\n").encode()}
    stale = [folder / name for name in _earlier_files(folder) if name not in files]
    with replacing([folder / name for name in files], protected=inputs, stale=stale) as drafts:
        for draft in drafts:
            draft.write_bytes(files[draft.name])
    return json.loads(files["summary.json"])


def recall(point: Point, output: Path) -> dict[str, Any] | None:
    """The summary, if this very point was finished here and its files are still as they were written."""
    folder = output / point.name
    try:
        record = json.loads((folder / _RECORD).read_bytes())
        same = (record["version"], record["fingerprint"]) == (_VERSION, point.fingerprint)
        if not same or (point.options.report and "report.html" not in record["files"]):
            return None
        if checksums([folder / name for name in _earlier_files(folder)], folder) != record["files"]:
            return None
        return json.loads((folder / "summary.json").read_bytes())
    except (OSError, ValueError, KeyError, TypeError):
        return None
