"""Which files make up an export."""

from dataclasses import replace
from pathlib import Path, PureWindowsPath

from em_sparse.plugin import InputError, Source, find_file, natural_key
from em_sparse_hfss.index import Entry, Index, indexes_in, read_index


def find_exports(source: Source) -> list[tuple[Index | None, list[tuple[Entry, Path]]]]:
    """One export, or one in each folder if there was a run for each port or frequency."""
    homes: dict[Path, list[Path]] = {}
    for path in indexes_in(source) or source.files(".ffd"):
        homes.setdefault(path.parent, []).append(path)
    if len(homes) < 2:
        return [_find_export(source)]
    bare = [path for path in source.files(".ffd") if not any(home in path.parents for home in homes)]
    exports = [_find_export(replace(source, paths=tuple(paths))) for paths in (*homes.values(), bare) if paths]
    unlisted = [listed for index, listed in exports if index is None]
    if 0 < len(unlisted) < len(exports):
        raise InputError(
            "no index lists it, though the other folders have one. Put its own beside it.", unlisted[0][0][1]
        )
    return exports


def _find_export(source: Source) -> tuple[Index | None, list[tuple[Entry, Path]]]:
    """The index, if there is one, and each source with its .ffd file, in port order."""
    given = sorted(source.files(".ffd"), key=lambda path: natural_key(str(path)))
    if indexes := indexes_in(source):
        index, *others = map(read_index, indexes)
        if rivals := [other for other in others if _file_names(other) != _file_names(index)]:
            raise InputError(
                f"{rivals[0].path.name} lists another export in the same place. Name one of them.", index.path
            )
        return index, _listed_files(index)
    if not given:
        if not source.paths[0].is_file():
            raise InputError("it holds no .ffd files, and no index of them.", source.paths[0])
        index = read_index(source.paths[0])
        return index, _listed_files(index)
    # Each file of an export has its own phase reference, so its index counts even when the files were named without it.
    by_name = {path.name.casefold(): path for path in given}
    for folder in (given[0].parent, *given[0].absolute().parents[1:4]):
        for index in _readable_indexes(folder, strict=folder == given[0].parent):
            listed = [(entry, by_name[name]) for entry in index.entries if (name := _file_name(entry)) in by_name]
            if (
                not listed
                or not _locate(folder, listed[0][0].file).exists()
                or not _locate(folder, listed[0][0].file).samefile(listed[0][1])
            ):
                continue
            if len(listed) < len(given):
                raise InputError(
                    "it lists only some of the .ffd files that were given. Name this index instead.", index.path
                )
            return (index if len(listed) == len(index.entries) else replace(index, touchstone="")), listed
    return None, [(Entry(path.stem, path.name, None), path) for path in given]


def locate_touchstone(index: Index) -> Path:
    return _locate(index.path.parent, index.touchstone, "")


def _readable_indexes(folder: Path, strict: bool) -> list[Index]:
    try:
        return [read_index(path) for path in indexes_in(Source(paths=(folder,)))]
    except (InputError, OSError):
        if strict:
            raise
        return []


def _listed_files(index: Index) -> list[tuple[Entry, Path]]:
    listed = [(entry, _locate(index.path.parent, entry.file)) for entry in index.entries]
    if missing := [(entry, path) for entry, path in listed if not path.is_file()]:
        entry, path = missing[0]
        raise InputError(
            f"{path.name} is missing ({len(listed) - len(missing)} of {len(listed)} files found).\n"
            "Export the element patterns again, or leave the port out of the index.",
            index.path,
            entry.line,
        )
    return listed


def _file_name(entry: Entry) -> str:
    return PureWindowsPath(entry.file).name.casefold().removesuffix(".ffd") + ".ffd"


def _file_names(index: Index) -> set[str]:
    return set(map(_file_name, index.entries))


def _locate(folder: Path, name: str, suffix: str = ".ffd") -> Path:
    """The file that an index names: beside it, or in the one subfolder that has it. Never outside its folder."""
    written = PureWindowsPath(name if name.lower().endswith(suffix) else name + suffix)
    if not written.anchor and ".." not in written.parts and (path := find_file(folder, written.as_posix())).is_file():
        return path
    if (path := find_file(folder, written.name)).is_file():
        return path
    for depth in ("*/", "*/*/", "*/*/*/"):
        found = [each / written.name for each in sorted(folder.glob(depth)) if (each / written.name).is_file()]
        if len(found) > 1:
            raise InputError(f"{found[1]} has the same name. Put the index beside the files that it lists.", found[0])
        if found:
            return found[0]
    return path
