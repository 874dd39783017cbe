"""Excitations as plain data, for scripts and beamformers: CSV, MAT and HDF5."""

import csv
import io
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from em_sparse.adapters import Adapter, Excitation, Export
from em_sparse.io.text import spreadsheet_text

FORMAT, VERSION = "em-sparse excitations", 1
_MEANING = "The values are incident waves under exp(+jωt), whose squared magnitudes add up to 1 W. Lengths are metres."


class PlainAdapter(Adapter):
    forms: ClassVar[Mapping[str, str]] = {"mat": ".mat", "hdf5": ".h5"}

    def export(self, excitation: Excitation) -> Export:
        writers: dict[str, Callable[[Excitation], str | bytes]] = {"": _csv, "mat": _mat, "hdf5": _hdf5}
        write = writers[excitation.form]
        return Export({self.forms.get(excitation.form, ".csv"): write(excitation)}, _MEANING)


def _csv(excitation: Excitation) -> str:
    waves = excitation.waves
    columns = {"amplitude": np.abs(waves), "phase_deg": excitation.phases_deg, "real": waves.real, "imag": waves.imag}
    if excitation.positions is not None:
        columns |= dict(zip(("x_m", "y_m", "z_m"), excitation.positions.T, strict=True))
    if excitation.frames is not None:
        titles = [f"{axis}_{part}" for axis in ("axis", "normal") for part in "xyz"]
        columns |= dict(zip(titles, excitation.frames[:, ::2].reshape(-1, 6).T, strict=True))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["port", *columns])
    for name, *values in zip(excitation.names, *columns.values(), strict=True):
        writer.writerow([spreadsheet_text(name), *(f"{value + 0.0:.12g}" for value in values)])
    return text.getvalue()


def _variables(excitation: Excitation) -> dict[str, Any]:
    variables = {
        "excitations": excitation.waves,
        "frequency_hz": excitation.frequency_hz,
        "positions_m": excitation.positions,
        "frames": excitation.frames,
    }
    return {name: value for name, value in variables.items() if value is not None}


def _mat(excitation: Excitation) -> bytes:
    from scipy.io import savemat

    data: Any = io.BytesIO()
    about = {"format": FORMAT, "version": VERSION, "ports": np.array(excitation.names, object)}
    savemat(data, about | _variables(excitation), oned_as="column")
    return data.getvalue()


def _hdf5(excitation: Excitation) -> bytes:
    import h5py

    data = io.BytesIO()
    with h5py.File(data, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION)
        file.create_dataset(
            "ports", data=[name.replace("\0", "") for name in excitation.names], dtype=h5py.string_dtype()
        )
        file.update(_variables(excitation))
    return data.getvalue()


ADAPTER = PlainAdapter()
