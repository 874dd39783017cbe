"""Ansys HFSS: exported element patterns in, Edit Sources out."""

from em_sparse.plugin import Adapter, Excitation, Export, Reading, Source
from em_sparse_hfss.index import find_index
from em_sparse_hfss.patterns import read_patterns
from em_sparse_hfss.sources import export_sources


class HfssAdapter(Adapter):
    options = ("drive", "impedance")

    def recognises(self, source: Source) -> bool:
        return bool(source.files(".ffd")) or find_index(source) is not None

    def read(self, source: Source) -> Reading:
        return read_patterns(source)

    def export(self, excitation: Excitation) -> Export:
        return export_sources(excitation)


ADAPTER = HfssAdapter()
