"""Elements of several feeds, which a search keeps or drops together. It then counts in elements, not in feeds."""

from dataclasses import dataclass

import numpy as np

from em_sparse._types import BoolArray, IndexArray, RealArray


@dataclass(frozen=True, eq=False)
class Units:
    """`owners` gives each feed's element; None if each feed is one. `kept` are the elements that must stay."""

    owners: IndexArray | None = None
    kept: tuple[int, ...] = ()

    def feeds(self, elements: IndexArray) -> IndexArray:
        return elements if self.owners is None else np.flatnonzero(np.isin(self.owners, elements))

    def of(self, feeds: IndexArray) -> IndexArray:
        return feeds if self.owners is None else np.unique(self.owners[feeds])

    def spread(self, values: RealArray) -> RealArray:
        """Each feed's value, from its element's."""
        return values if self.owners is None else values[self.owners]

    def norms(self, values: RealArray) -> RealArray:
        """Each element's root sum of squares of its feeds' values."""
        return values if self.owners is None else np.sqrt(np.bincount(self.owners, values**2))

    def members(self, elements: IndexArray) -> BoolArray:
        """(element, feed) over these elements, which rise, and their feeds."""
        assert self.owners is not None
        return elements[:, None] == self.owners[self.feeds(elements)]

    def stay(self, elements: IndexArray) -> BoolArray:
        return np.isin(elements, self.kept)
