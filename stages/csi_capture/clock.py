"""Host times for packets, from the card's microsecond clock."""

import math
from collections.abc import Sequence

_DRIFT = 2e-4  # s/s by which the card's clock may run slow
_LATE = 0.1  # s; more than a busy computer delays them all
_SETTLE = 1.0  # s for which every packet must seem late before the mapping is blamed


class CardClock:
    """Maps the card's clock to the host's by the least delayed packet, since none arrives early.

    Packets come with silences between them, so a jump of the clock cannot be bridged by a sample period
    as an IMU's can: the mapping starts afresh.
    """

    def __init__(self) -> None:
        self.jumps = 0
        self._reading: int | None = None
        self._elapsed = 0.0  # by the card, through its wraps
        self._offset = math.inf
        self._latest = -math.inf
        self._on_time = -math.inf  # when a packet last came about when it was expected
        self._least_late = math.inf  # since then

    def stamps(self, readings: Sequence[int], arrival: float) -> list[float]:
        """Stamps that never decrease and never pass `arrival`, for packets that were read together."""
        stamps: list[float] = []
        run: list[float] = []
        for reading in readings:
            step = 1 if self._reading is None else (reading - self._reading) % 2**32
            self._reading = reading
            if not 0 < step < 2**31:  # back, or standing still
                stamps += self._place(run, arrival)
                run, step, self._offset = [], 0, math.inf
                self.jumps += 1
            self._elapsed += step * 1e-6
            self._offset += step * 1e-6 * _DRIFT
            run.append(self._elapsed)
        return stamps + self._place(run, arrival)

    def _place(self, run: list[float], arrival: float) -> list[float]:
        if not run:
            return []
        late = arrival - run[-1] - self._offset
        if late < _LATE:
            self._offset = min(self._offset, arrival - run[-1])
            self._on_time, self._least_late = arrival, math.inf
        elif self._least_late == math.inf:
            self._on_time, self._least_late = arrival, late
        elif arrival - self._on_time < _SETTLE:
            self._least_late = min(self._least_late, late)
        else:  # it went back during a silence, by less than the silence lasted
            self._offset += min(self._least_late, late)
            self._least_late = math.inf
            self.jumps += 1
        stamps = [min(max(elapsed + self._offset, self._latest), arrival) for elapsed in run]
        self._latest = stamps[-1]
        return stamps
