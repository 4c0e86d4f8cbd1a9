"""One topic at the hub: its writers' progress, merged into one ordered stream."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple


class Item(NamedTuple):
    """A message in transit. The hub never opens it."""

    topic: str
    t: float
    payload: bytes


def just_before(t: float) -> float:
    return math.nextafter(t, -math.inf)


@dataclass
class _Writer:
    watermark: float = -math.inf  # nothing stamped this or earlier will follow
    last: float = -math.inf
    ties: int = 0  # messages stamped `last`
    repeats: int | None = None  # after a restart: how many of those it will send again
    held: deque[tuple[Item, float]] = field(default_factory=deque)  # each with the watermark before it

    @property
    def released_up_to(self) -> float:
        # Not just before the held message's stamp: a block of samples reaches back further than that.
        return self.held[0][1] if self.held else self.watermark

    def is_repeat(self, t: float) -> bool:
        if self.repeats is None:
            return False
        if t == self.last and self.repeats:
            self.repeats -= 1
        elif t >= self.last:
            self.repeats = None
        return self.repeats is not None


class Topic:
    """With `merge`, a message waits until no other writer can still send an earlier one."""

    def __init__(self, name: str, writers: Iterable[str], merge: bool, emit: Callable[[Item], None]) -> None:
        self.name = name
        self.watermark = -math.inf
        self.messages = self.bytes = 0
        self.refused = 0  # messages dropped for their stamps
        self.faults: Counter[str] = Counter()
        self.newest: Item | None = None
        self._writers = {writer: _Writer() for writer in writers}
        self._merge, self._emit = merge, emit

    def progress(self, writer: str) -> float:
        return self._writers[writer].watermark

    def publish(self, name: str, t: float, payload: bytes) -> None:
        writer = self._writers[name]
        if writer.is_repeat(t):
            return
        if t < writer.last:
            self.faults["out of order"] += 1
            self.refused += 1
            return
        if t <= writer.watermark:
            self.faults["late"] += 1
        writer.ties = writer.ties + 1 if t == writer.last else 1
        writer.last = t
        writer.held.append((Item(self.name, t, payload), writer.watermark))
        self.advance(name, just_before(t))

    def advance(self, name: str, t: float) -> None:
        writer = self._writers[name]
        writer.watermark = max(writer.watermark, t)
        self._release()
        self.watermark = min([writer.released_up_to for writer in self._writers.values()])

    def restart(self, name: str) -> None:
        """This writer starts again from some earlier point, and what it repeats is to be dropped."""
        self._writers[name].repeats = self._writers[name].ties

    def _release(self) -> None:
        writers = self._writers.values()
        while holding := [writer for writer in writers if writer.held]:
            first = min(holding, key=lambda writer: writer.held[0][0].t) if holding[1:] else holding[0]
            t = first.held[0][0].t
            if self._merge and [w for w in writers if not w.held and w.watermark < t]:
                return
            self.newest = item = first.held.popleft()[0]
            self.messages += 1
            self.bytes += len(item.payload)
            self._emit(item)
