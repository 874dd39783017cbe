"""Independent attempts at beating a record, two at a time, each with a seed and a record of its own.

An attempt depends on its number, the best so far and the given basis alone. So more cores can work ahead, for as long
as those stay the same, and the outcome is that of one core.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from em_sparse._types import IndexArray
from em_sparse.synthesis.engines.base import Fit
from em_sparse.synthesis.layout import Layout
from em_sparse.synthesis.run import OutOfTime, Run
from em_sparse.synthesis.search.selection import Record, Selection

T = TypeVar("T")

_GAIN = (0.9995, 0.99)  # the least that counts: of the objective, and of the ratio while the masks are missed


class Attempts(Generic[T]):
    """`attempt` takes its record, its number and the basis. It returns plain data, or selections.

    `failures` is how many in a row have gained nothing.
    """

    def __init__(self, record: Record, attempt: Callable[[Record, int, Any], T]) -> None:
        self.record, self.number, self.failures, self._attempt = record, 0, 0, attempt
        self._seed, self._began = int(record.run.random.integers(2**62)), record.run.effort
        self._ahead: list[Any] = []
        self._from: tuple[Any, ...] = ()

    @property
    def spent(self) -> float:
        return self.record.run.effort - self._began

    def within(self, effort: float, patience: float) -> bool:
        """Whether to go on."""
        return not self.number or (self.spent < effort and self.failures < patience)

    def __call__(self, basis: Any = None) -> list[T]:
        """The results of the next two. What they have found is offered to the record."""
        record, now = self.record, (basis, *self.record.history[-1:])
        record.run.check_time()
        if not self._ahead or any(old is not new for old, new in zip(self._from, now, strict=False)):
            self._ahead, self._from = self._made(basis), now
        pair = [self._unpacked(record.run.count(*each)) for each in self._ahead[:2]]
        before = np.multiply(record.rank(record.best) if record.history else np.inf, _GAIN)
        for selection in sorted((each for found, _ in pair for each in found), key=record.rank, reverse=True):
            record.offer(selection, quietly=True)
        record.say("Searching")
        if not all(results for _, results in pair):
            raise OutOfTime
        self._ahead, self.number = self._ahead[2:], self.number + 2
        self.failures = 0 if record.history and record.rank(record.best) < tuple(before) else self.failures + 2
        return [results[0] for _, results in pair]

    def _made(self, basis: Any) -> list[Any]:
        """For each of the next few: the records that it has set, and its result unless the time ran out."""
        record, here = self.record, list[Record]()

        def task(run: Run, index: int) -> Any:
            here.append(own := replace(record, run=run, logs=False, watch=lambda _: None, history=record.history[-1:]))
            results = []
            with contextlib.suppress(OutOfTime):
                results.append(self._attempt(own, self.number + index, basis))
            return _packed([[each for each in own.history if each not in record.history], results])

        seeds = [(self._seed, self.number + n) for n in range(max(record.run.width // 2 * 2, 2))]
        try:
            return record.run.branches(task, seeds)
        except KeyboardInterrupt:
            for each in here[0].history if here else ():
                record.offer(each, quietly=True)
            raise

    def _unpacked(self, value: Any) -> Any:
        if not isinstance(value, _Packed):
            return list(map(self._unpacked, value)) if isinstance(value, list) else value
        statement = self.record.statement
        statement = statement.on(value.layout.unpacked(statement.sites)) if value.layout else statement
        return Selection(statement, value.elements, value.fits)


@dataclass(frozen=True, eq=False)
class _Packed:
    """A selection as plain data, which can pass between processes."""

    layout: Layout | None
    elements: IndexArray
    fits: tuple[Fit, ...]


def _packed(value: Any) -> Any:
    if isinstance(value, Selection):
        return _Packed(value.statement.layout and value.statement.layout.packed(), value.elements, value.fits)
    return list(map(_packed, value)) if isinstance(value, list) else value
