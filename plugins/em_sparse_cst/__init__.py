"""CST Studio Suite: far-field sources in, a macro that combines results out."""

from em_sparse.plugin import Adapter, Excitation, Export, Reading, Source
from em_sparse_cst.macro import export_macro
from em_sparse_cst.patterns import read_patterns


class CstAdapter(Adapter):
    def recognises(self, source: Source) -> bool:
        return bool(source.files(".ffs"))

    def read(self, source: Source) -> Reading:
        return read_patterns(source)

    def export(self, excitation: Excitation) -> Export:
        return export_macro(excitation)


ADAPTER = CstAdapter()
