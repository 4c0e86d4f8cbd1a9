"""A growing array of records."""

import bisect

import numpy as np
from numpy.typing import DTypeLike

from ...common.geometry import Array


class Table:
    def __init__(self, dtype: DTypeLike) -> None:
        self._store = np.zeros(64, dtype)
        self.rows: Array = self._store[:0]  # a view, valid until the table next grows

    def __len__(self) -> int:
        return len(self.rows)

    def index(self, t: float) -> int:
        """Of the first row later than t, in a table that is in order of its column "t"."""
        return bisect.bisect_right(self.rows["t"], t)

    def extend(self, rows: Array) -> None:
        start = self._grow(len(rows))
        self.rows[start:] = rows

    def append(self, *fields: object) -> None:
        start = self._grow(1)
        self.rows[start] = fields

    def _grow(self, count: int) -> int:
        """Returns the index of the first new row."""
        start = len(self.rows)
        if start + count > len(self._store):
            self._store = np.zeros(2 * (start + count), self._store.dtype)
            self._store[:start] = self.rows
        self.rows = self._store[: start + count]
        return start

    def tail(self, count: int) -> "Table":
        """A copy of the newest rows."""
        table = Table(self._store.dtype)
        table.extend(self.rows[-count:])
        return table

    def __deepcopy__(self, memo: object) -> "Table":
        return self.tail(len(self))

    def truncate(self, length: int) -> None:
        self.rows = self._store[:length]
