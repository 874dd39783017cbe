"""Excitations for a simulator, as named files."""

from dataclasses import dataclass
from pathlib import Path

from em_sparse import adapters
from em_sparse.analysis.solution import Solution
from em_sparse.errors import InputError
from em_sparse.io.text import read_text

SIGNATURE = "Written by em-sparse"
"""What the first line of a companion file says, so that a later export knows that it may replace it."""


@dataclass(frozen=True)
class Exported:
    """The text of each file, what to do with them, and warnings."""

    files: dict[Path, str]
    instructions: str
    warnings: tuple[str, ...]


def export_files(solution: Solution, to: str, path: Path, beam: int | None = None) -> Exported:
    """`path` is the adapter's main file, or the one with the same suffix. Companions take its name with their own.

    Without a `beam`, counted from 1, each of several beams gets files of its own, named like sources-beam2.csv.
    """
    adapter, origin, count = adapters.named(to, "export"), solution.array.origin, len(solution.waves)
    if beam is not None and not 1 <= beam <= count:
        raise InputError(f"there is no beam {beam}: the design has {count}.")
    files, warnings = {}, []
    if origin.format != to.lower():
        warnings.append(f"The patterns did not come from {to}. Check that its model has these ports, by these names.")
    for number in range(1, count + 1) if beam is None else [beam]:
        export = adapter.export(
            adapters.Excitation(
                names=solution.array.names,
                waves=solution.waves[number - 1],
                frequency_hz=solution.patterns[number - 1].frequency_hz,
                beam=number,
                details=origin.details if origin.format == to.lower() else {},
            )
        )
        own = path.with_stem(f"{path.stem}-beam{number}") if beam is None and count > 1 else path
        named = path.suffix.lower() if path.suffix.lower() in export.files else next(iter(export.files))
        for suffix, text in export.files.items():
            files[own if suffix == named and own.suffix else own.with_suffix(suffix)] = text
        warnings += export.warnings
    return Exported(files, export.instructions, tuple(dict.fromkeys(warnings)))


def require_replaceable(exported: Exported, path: Path) -> None:
    """Refuse to replace a companion file, which the user did not name, unless an export wrote it."""
    for companion, text in exported.files.items():
        if companion.suffix != path.suffix and companion.is_file():
            first_line = read_text(companion, 4096).partition("\n")[0]
            if SIGNATURE not in first_line and first_line != text.partition("\n")[0]:
                raise InputError("the export would replace this file too. Move it, or choose another name.", companion)
