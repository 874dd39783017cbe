"""NEC-2: nec2c's output in, a deck with all ports driven out."""

from em_sparse.plugin import Adapter, Excitation, Export, Reading, Source, read_text
from em_sparse_nec.deck import export_deck
from em_sparse_nec.patterns import read_patterns


class NecAdapter(Adapter):
    def recognises(self, source: Source) -> bool:
        files = source.files(".out", ".nout")
        return any("NUMERICAL ELECTROMAGNETICS CODE" in read_text(path, 4096).upper() for path in files)

    def read(self, source: Source) -> Reading:
        return read_patterns(source)

    def export(self, excitation: Excitation) -> Export:
        return export_deck(excitation)


ADAPTER = NecAdapter()
