"""MATLAB's cells and structures, as plain arrays with names."""

from collections.abc import Callable
from typing import Any

import numpy as np

from em_sparse.plugin import InputError, require_within

_MOST_DEPTH = 8
_MOST_CELLS = 1 << 17

Arrays = dict[str, tuple[Any, Any]]


def arrays_in(name: str, value: Any) -> Arrays:
    """Each array, and what all its cells hold if they hold the same. A structure's fields are named "outer/inner".

    Cells and arrays of structures add their own axes before those of their contents. If the contents differ in shape,
    each is named as in "outer{2}" instead.
    """
    if isinstance(value, dict):
        inner = (arrays_in(f"{name}/{key}" if name else key, each) for key, each in value.items() if key[:2] != "__")
        return {key: each for arrays in inner for key, each in arrays.items()}
    if not isinstance(value, np.ndarray | np.generic | int | float | complex | str) or not np.size(value):
        return {}
    array = np.squeeze(value)
    if array.dtype != object:
        return {name: (array, None)} if array.dtype.kind in "fiucU" else {}
    cells = [arrays_in(name, each) for each in array.flat]
    if len(cells) == 1:
        return cells[0]
    found: Arrays = {}
    for key in dict.fromkeys(key for cell in cells for key in cell):
        own = [cell[key] for cell in cells if key in cell]
        if len(own) < len(cells) or len({(each.shape, each.dtype.kind == "U") for each, _ in own}) > 1:
            numbered = {f"{name}{{{n}}}{key[len(name) :]}": cell.get(key) for n, cell in enumerate(cells, 1)}
            # An empty cell stays, so that no port is lost in silence.
            found |= {each: held or (np.zeros(0, own[0][0].dtype), None) for each, held in numbered.items()}
            continue
        least = [each if repeated is None else repeated for each, repeated in own]
        same = all(np.array_equal(least[0], each) for each in least)
        found[key] = np.reshape([each for each, _ in own], array.shape + own[0][0].shape), least[0] if same else None
    return found


def follow_references(dataset: Any, read: Callable[[str], Any]) -> Any:
    """A cell of a version 7.3 file, which is HDF5, in the form that `read_mat5` gives. `read` gives a dataset."""
    import h5py

    cells = samples = 0

    def follow(item: Any, depth: int) -> Any:
        nonlocal cells, samples
        is_cell = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference
        cells += item.size if is_cell else 1
        if depth > _MOST_DEPTH or cells > _MOST_CELLS:
            raise InputError(f'"{dataset.name}" has too many cells, or cells that hold themselves.')
        if isinstance(item, h5py.Group):
            return {key: follow(each, depth + 1) for key, each in item.items()}
        if is_cell:
            references = np.asarray(item[()], object).T
            found = np.empty(references.shape, object)
            for index, reference in np.ndenumerate(references):
                found[index] = follow(item.file[reference], depth + 1)
            return found
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_empty") or item.dtype.kind not in "fiucV":
            return None
        require_within("samples", (samples := samples + item.size) / 2)
        values = read(item.name)
        return "".join(map(chr, values.ravel())) if item.attrs.get("MATLAB_class") in (b"char", "char") else values

    return follow(dataset, 0) if "MATLAB_class" in dataset.attrs or "MATLAB_class" in dataset.parent.attrs else None
