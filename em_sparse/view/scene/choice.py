"""Which picture of a subject is shown, in which component and over what range."""

from functools import lru_cache

from em_sparse.errors import InputError, suggestion
from em_sparse.view.scene.parts import Picture
from em_sparse.view.scene.subject import Subject


class Choice:
    """`beam` and `port` count from 0. With a port, the picture is its own pattern; an array alone has no other."""

    def __init__(
        self,
        subject: Subject,
        beam: int = 1,
        port: str | int | None = None,
        field: str | None = None,
        range_db: float | None = None,
    ) -> None:
        """Here, as users give them, `beam` counts from 1 and `port` is a name."""
        self.subject, self.beam = subject, beam_index(beam, max(len(subject.patterns), 1))
        self.port = subject.port_index(str(port)) if port is not None else None if subject.patterns else 0
        self._field, self._range_db = field and field.lower(), checked_range(range_db)
        self._pictures = lru_cache(8)(lambda b, p: subject.beam_picture(b) if p is None else subject.port_picture(p, b))
        if self._field is not None and self._field not in self.picture.fields:
            raise InputError(
                f'there is no "{field}" component to show here. {suggestion(self._field, self.picture.fields)}'
            )

    @property
    def picture(self) -> Picture:
        return self._pictures(self.beam, self.port)

    @property
    def field(self) -> str:
        return self._field if self._field in self.picture.fields else self.picture.fields[0]

    @property
    def range_db(self) -> float:
        return self._range_db or self.picture.range_db

    @range_db.setter
    def range_db(self, value: float) -> None:
        self._range_db = value

    @property
    def count(self) -> int:
        """How many pictures `step` goes through."""
        return len(self.subject.patterns) if self.port is None else len(self.subject.array)

    def step(self, by: int) -> None:
        if self.port is None:
            self.beam = (self.beam + by) % self.count
        else:
            self.port = (self.port + by) % self.count

    def show_field(self, field: str) -> None:
        self._field = field

    def next_field(self) -> None:
        fields = self.picture.fields
        self._field = fields[(fields.index(self.field) + 1) % len(fields)]


def beam_index(beam: int, count: int) -> int:
    if not 1 <= beam <= count:
        raise InputError(f"there is no beam {beam}: {'there is only one' if count == 1 else f'there are {count}'}.")
    return beam - 1


def checked_range(range_db: float | None) -> float | None:
    if range_db is not None and not 1 <= range_db <= 200:
        raise InputError(f"the range must lie between 1 and 200 dB, not {range_db:g}.")
    return range_db
