"""The contract that a simulator's plugin implements, and the registry of those installed."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, ClassVar

from em_sparse._types import ComplexArray
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError, suggestion

ENTRY_POINT_GROUP = "em_sparse.adapters"


@dataclass(frozen=True, kw_only=True)
class Source:
    """What the user pointed at: one file or folder, or the files that a glob matched.

    `frequency_hz` is the spec's, for files that state none. `options` are the spec's [array.options].
    """

    paths: tuple[Path, ...]
    frequency_hz: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def files(self, *suffixes: str) -> list[Path]:
        """The given files, or those in the given folder, that end in one of the suffixes, in any letter case."""
        found = [file for path in self.paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
        # macOS leaves a "._" twin of each file on other systems' disks.
        return [f for f in found if f.suffix.lower() in suffixes and not f.name.startswith("._") and f.is_file()]


@dataclass(frozen=True)
class Reading:
    """Patterns in the product's conventions, and the Touchstone file that the data name, if they do."""

    array: SampledArray
    touchstone: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Excitation:
    """One beam's incident wave on every port, in √W and zero where idle. They add up to 1 W.

    `details` is what this same adapter put in the array's origin; it is empty for another simulator's data.
    """

    names: tuple[str, ...]
    waves: ComplexArray
    frequency_hz: float | None
    beam: int
    details: Mapping[str, Any]


@dataclass(frozen=True)
class Export:
    """The text of each file, by suffix, and what to do with them. The first file is the main one."""

    files: Mapping[str, str]
    instructions: str
    warnings: tuple[str, ...] = ()


class Adapter:
    """Override what the simulator allows. An instance registers under the `em_sparse.adapters` entry-point group."""

    options: ClassVar[tuple[str, ...]] = ()
    """The keys of [array.options] that `read` understands."""

    def recognises(self, source: Source) -> bool:
        """A cheap look at names and first lines."""
        return False

    def read(self, source: Source) -> Reading:
        """Apply the conventions, once: phase reference, drive level, double cover and port order."""
        raise NotImplementedError

    def export(self, excitation: Excitation) -> Export:
        """Undo the conventions that `read` applied."""
        raise NotImplementedError

    def can(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Adapter, method)


@cache
def installed() -> Mapping[str, Adapter]:
    adapters = {}
    for entry in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda entry: entry.name):
        try:
            adapter = entry.load()
            if not isinstance(adapter, Adapter):
                raise TypeError(f"{entry.value} is not an Adapter instance")
            adapters[entry.name] = adapter
        except Exception as error:
            warnings.warn(f'The plugin "{entry.name}" cannot be loaded, and is left out: {error}', stacklevel=2)
    return adapters


def named(name: str, method: str) -> Adapter:
    """The adapter of this name, which must implement `method`."""
    able = {key: adapter for key, adapter in installed().items() if adapter.can(method)}
    if name.lower() not in able:
        raise InputError(f'no installed adapter can {method} "{name}". {suggestion(name, able)}')
    return able[name.lower()]


def recognise(source: Source) -> str:
    """The name of the one adapter that recognises the source."""
    matches = [name for name, adapter in installed().items() if adapter.recognises(source)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        cause = f"this could be read as {' or as '.join(matches)}. Name one file, or choose with `format`."
    else:
        readers = ", ".join(name for name, adapter in installed().items() if adapter.can("read"))
        cause = f"no installed adapter recognises patterns here. The installed ones read: {readers}."
    raise InputError(cause, source.paths[0])
