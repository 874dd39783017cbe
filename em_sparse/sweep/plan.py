"""From a spec and settings to points. Every input is read here, once, before any point runs."""

import hashlib
import io
import json
import pickle
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from em_sparse._types import Progress
from em_sparse._version import __version__
from em_sparse.builders import Builder, Simulated
from em_sparse.errors import InputError
from em_sparse.results.folder import checksums
from em_sparse.spec.file import Spec, read_spec
from em_sparse.sweep.point import Failure, Options, Point
from em_sparse.sweep.settings import SEED, Settings, apply, folder_name


@dataclass(frozen=True)
class _Source:
    pickled: bytes
    checksums: dict[str, str]


class Planner:
    """`inputs` gathers the files that were read."""

    def __init__(self, path: Path, options: Options, progress: Progress) -> None:
        self._path, self._options, self._progress = path, options, progress
        self._sources: dict[str, _Source | InputError] = {}
        self.inputs = {path}

    def points(self, wanted: list[Settings]) -> list[Point | Failure]:
        """If no point is sound, the fault is the spec's or a key's, and is raised."""
        points: list[Point | Failure] = []
        for settings in wanted:
            try:
                points.append(self._point(settings))
            except InputError as error:
                points.append(Failure.of(error))
        if isinstance(first := points[0], Failure) and all(isinstance(each, Failure) for each in points):
            raise InputError(f"with {', '.join(map(str, wanted[0]))}: {first.message}")
        return points

    def data(self, points: list[Point]) -> dict[str, bytes]:
        """The pickled arrays that these points need."""
        needed = {point.source for point in points}
        return {key: each.pickled for key, each in self._sources.items() if key in needed and isinstance(each, _Source)}

    def _point(self, settings: Settings) -> Point:
        spec = read_spec(self._path, partial(apply, settings))
        self.inputs.update(spec.tables)
        key, source = self._source(spec)
        options = replace(self._options, seed=next((s.value for s in settings if s.key == SEED), self._options.seed))
        # By what the spec means and not by its text, so that a new comment costs no run.
        meaning = repr(spec.problem.model_dump()), key, source.checksums
        fingerprint = _digest(__version__, options.solver, options.seed, options.time_limit, meaning)
        digests = checksums([self._path, *spec.tables], self._path.parent) | source.checksums
        note = "".join(f"# A sweep set {each.key} = {each.text}, whatever stands below.\n" for each in settings)
        return Point(folder_name(settings), spec, note, options, key, digests, fingerprint, __version__)

    def _source(self, spec: Spec) -> tuple[str, _Source]:
        """Of the problem, only the unit and the frequencies bear on what is loaded."""
        problem = spec.problem
        frequencies = list(dict.fromkeys(beam.frequency for beam in problem.beams))
        key = _digest(
            repr(spec.array), sorted(spec.array.model_fields_set), problem.unit, problem.frequency, frequencies
        )
        if key not in self._sources:
            try:
                self._sources[key] = self._load(spec)
            except InputError as error:
                self._sources[key] = error
        if isinstance(source := self._sources[key], InputError):
            raise source
        return key, source

    def _load(self, spec: Spec) -> _Source:
        self._progress("Reading the patterns")
        source = spec.load_source(self._progress)
        if isinstance(source, Simulated):  # a lambda cannot be pickled
            source = replace(source, job=replace(source.job, progress=_silent))
        files = (source.candidates if isinstance(source, Builder) else source).origin.files
        self.inputs.update(files)
        _WithoutCaches(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(source)
        return _Source(buffer.getvalue(), checksums(files, self._path.parent))


class _WithoutCaches(pickle.Pickler):
    """A cached property can be found again, and may be large or, like a mesh's VTK locator, refuse to be pickled."""

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if not is_dataclass(kind) or not hasattr(value, "__dict__"):
            return NotImplemented
        state = {k: v for k, v in vars(value).items() if not isinstance(getattr(kind, k, None), cached_property)}
        return object.__new__, (kind,), state


def _silent(message: str) -> None:
    pass


def _digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()
