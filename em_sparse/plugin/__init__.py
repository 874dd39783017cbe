"""The public API for adapters: everything that a plugin may import."""

from em_sparse._types import ComplexArray, RealArray
from em_sparse.adapters import Adapter, Excitation, Export, Reading, Source
from em_sparse.antenna.array import Origin
from em_sparse.antenna.grid import Grid, fold
from em_sparse.antenna.sampled import SampledArray
from em_sparse.errors import InputError
from em_sparse.io.exporting import SIGNATURE
from em_sparse.io.hdf5 import open_hdf5, read_dataset
from em_sparse.io.ports import PortPattern, assemble, gain_scale, position_phase
from em_sparse.io.text import Lines, find_file, natural_key, parse_number, read_text, split_numbers, spreadsheet_text
from em_sparse.units import format_frequency, parse_frequency, same_frequency, wavenumber

__all__ = [
    "SIGNATURE",
    "Adapter",
    "ComplexArray",
    "Excitation",
    "Export",
    "Grid",
    "InputError",
    "Lines",
    "Origin",
    "PortPattern",
    "Reading",
    "RealArray",
    "SampledArray",
    "Source",
    "assemble",
    "find_file",
    "fold",
    "format_frequency",
    "gain_scale",
    "natural_key",
    "open_hdf5",
    "parse_frequency",
    "parse_number",
    "position_phase",
    "read_dataset",
    "read_text",
    "same_frequency",
    "split_numbers",
    "spreadsheet_text",
    "wavenumber",
]
