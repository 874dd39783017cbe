"""Measured patterns: NSI and Satimo text, and any CSV, spreadsheet, MAT, NPZ or HDF5 file through a map."""

from em_sparse.plugin import Adapter, Reading, Source
from em_sparse_measured.mapped import OPTIONS, mapped_files, read_mapped
from em_sparse_measured.ranges import nsi_files, read_nsi, read_satimo, satimo_files
from em_sparse_measured.settings import SETTINGS


class NsiAdapter(Adapter):
    options = SETTINGS

    def recognises(self, source: Source) -> bool:
        return bool(nsi_files(source))

    def read(self, source: Source) -> Reading:
        return read_nsi(source)


class SatimoAdapter(Adapter):
    options = SETTINGS

    def recognises(self, source: Source) -> bool:
        return bool(satimo_files(source))

    def read(self, source: Source) -> Reading:
        return read_satimo(source)


class TableAdapter(Adapter):
    options = OPTIONS
    general = True

    def recognises(self, source: Source) -> bool:
        return next(mapped_files(source), None) is not None

    def read(self, source: Source) -> Reading:
        return read_mapped(source)


NSI, SATIMO, TABLE = NsiAdapter(), SatimoAdapter(), TableAdapter()
