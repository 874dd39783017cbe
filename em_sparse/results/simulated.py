"""Simulated patterns as files: the product's own HDF5, and Touchstone beside it."""

from pathlib import Path

import numpy as np

from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.io.output import replacing, require_writable
from em_sparse.io.text import read_text
from em_sparse.reading.array_file import write_array
from em_sparse.results.exporting import SIGNATURE


def require_output(path: Path, model: Path) -> None:
    """Raise before a long run what saving its result would raise."""
    if path.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError("the name of an HDF5 file should end in .h5.", path)
    require_writable([path], [model])


def save_simulated(array: SampledArray, path: Path) -> list[Path]:
    """Both files, or neither. A Touchstone file that something else wrote is not replaced."""
    import h5py

    touchstone = path.with_suffix(f".s{len(array)}p")
    if touchstone.is_file() and SIGNATURE not in read_text(touchstone, 200):
        raise InputError("the S-parameters would replace this file. Move it, or choose another name.", touchstone)
    with replacing([path, touchstone], protected=array.origin.files) as drafts:
        with h5py.File(drafts[0], "w") as file:
            write_array(file, array)
        drafts[1].write_text(_touchstone(array), encoding="utf-8")
    return [path, touchstone]


def _touchstone(array: SampledArray) -> str:
    """Version 1, or version 2 if the ports' impedances differ."""
    assert array.network is not None and array.impedances is not None
    version = "1.0" if np.all(array.impedances == array.impedances[0, 0]) else "2.0"
    text = array.network.write_touchstone("s", return_string=True, skrf_comment=False, version=version)
    return f"! {SIGNATURE}\n{text}"
