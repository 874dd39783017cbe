"""Excitations for a simulator, as named files."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from em_sparse import adapters
from em_sparse.analysis.solution import Solution
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.io.output import replacing
from em_sparse.io.text import read_text
from em_sparse.results.far_field import far_field

SIGNATURE = "Written by em-sparse"
"""What the first line of a companion file says, so that a later export knows that it may replace it."""


@dataclass(frozen=True)
class Exported:
    """The text or bytes of each file, what to do with them, and warnings."""

    files: dict[Path, Any]
    instructions: str
    warnings: tuple[str, ...]


def write_export(
    solution: Solution, to: str, path: Path, beam: int | None = None, protected: Iterable[Path] = ()
) -> Exported:
    """Write what `export_files` gives, whole or not at all, and never over a `protected` file."""
    if not path.name or path.is_dir():
        raise InputError("this is a folder, where the name of a file is needed.", path)
    exported = export_files(solution, to, path, beam)
    require_replaceable(exported, path)
    with replacing(list(exported.files), protected=protected) as drafts:
        for draft, contents in zip(drafts, exported.files.values(), strict=True):
            if isinstance(contents, bytes):
                draft.write_bytes(contents)
            else:
                draft.write_text(contents, encoding="utf-8")
    return exported


def export_files(solution: Solution, to: str, path: Path, beam: int | None = None) -> Exported:
    """`path` is the adapter's main file, or the one with the same suffix. Companions take its name with their own.

    Without a `beam`, counted from 1, each of several beams gets files of its own, named like sources-beam2.csv.
    """
    name, form = adapters.exporter(to, path.suffix)
    adapter, count = adapters.installed()[name], len(solution.waves)
    if beam is not None and not 1 <= beam <= count:
        raise InputError(f"there is no beam {beam}: the design has {count}.")
    files, warnings = {}, list[str]()
    if solution.array.origin.format != name and not form and adapter.can("read"):
        warnings.append(f"The patterns did not come from {name}. Check that its model has these ports, by these names.")
    for number in range(1, count + 1) if beam is None else [beam]:
        with adapters.blamed(name):
            export = adapter.export(_excitation(solution, number, name, form, warnings))
        own = path.with_stem(f"{path.stem}-beam{number}") if beam is None and count > 1 else path
        named = path.suffix.lower() if path.suffix.lower() in export.files else next(iter(export.files))
        for suffix, text in export.files.items():
            files[own if suffix == named and own.suffix else own.with_suffix(suffix)] = text
        warnings += export.warnings
    return Exported(files, export.instructions, tuple(dict.fromkeys(warnings)))


def _excitation(solution: Solution, beam: int, name: str, form: str, warnings: list[str]) -> adapters.Excitation:
    array, frequency_hz = solution.array, solution.patterns[beam - 1].frequency_hz
    impedances = None
    if isinstance(array, SampledArray) and array.impedances is not None and array.scattering(frequency_hz) is not None:
        impedances = array.impedances[array.frequency_index(frequency_hz)]
    return adapters.Excitation(
        names=array.names,
        waves=solution.waves[beam - 1],
        frequency_hz=frequency_hz,
        beam=beam,
        details=array.origin.details if array.origin.format == name else {},
        form=form,
        positions=array.positions,
        frames=array.frames,
        impedances=impedances,
        far_field=partial(far_field, solution, beam - 1, warnings),
    )


def require_replaceable(exported: Exported, path: Path) -> None:
    """Refuse to replace a companion file, which the user did not name, unless an export wrote it."""
    for companion, text in exported.files.items():
        if companion.suffix != path.suffix and companion.is_file():
            first_line = read_text(companion, 4096).partition("\n")[0]
            if SIGNATURE not in first_line and first_line != str(text).partition("\n")[0]:
                raise InputError("the export would replace this file too. Move it, or choose another name.", companion)
