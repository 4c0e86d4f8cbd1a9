"""Host times for samples that a device takes by its own clock."""

import math
from collections.abc import Sequence

SETTLE = 1.0  # s for which every sample must seem late before the lateness is blamed on the mapping
SQUEEZE = 0.8  # of a period: the mapping is corrected gradually, so that no interval all but vanishes


class DeviceClock:
    """Maps a device's time to the host's by the least delayed sample.

    Arrival is late by a varying amount but never early, so the smallest difference between the two clocks
    is the best offset. It may grow by `drift` seconds a second, for a device whose clock runs slow.
    """

    def __init__(self, period: float, drift: float, after: float = -math.inf) -> None:
        self.latest = after  # every stamp is later than this
        self.jumps = 0
        self._period = period
        self._drift = drift
        self._offset = math.inf
        self._elapsed = 0.0  # the device's time, with its jumps taken out
        self._reading: float | None = None
        self._on_time = 0.0  # when a sample last arrived about when it was expected
        self._least_late = math.inf  # since then

    def stamps(self, readings: Sequence[float | None], arrival: float) -> list[float]:
        """Increasing stamps, for samples read together. One with no reading follows on by one period."""
        if not readings:
            return []
        before = self._elapsed
        longest = max(arrival - self.latest, 0.0) + 10 * self._period
        elapsed = [self._advance(reading, longest) for reading in readings]
        self._offset += self._drift * (self._elapsed - before)
        self._follow(arrival)
        least = SQUEEZE * self._period
        stamps = []
        for t in elapsed:
            self.latest = max(t + self._offset, self.latest + least)
            stamps.append(self.latest)
        return stamps

    def _advance(self, reading: float | None, longest: float) -> float:
        step = self._period
        if reading is not None and self._reading is not None:
            if 0 < reading - self._reading <= longest:
                step = reading - self._reading
            else:  # a restart, the week's wrap, or GPS time coming or going
                self.jumps += 1
        self._reading = reading
        self._elapsed += step
        return self._elapsed

    def _follow(self, arrival: float) -> None:
        late = arrival - self._elapsed - self._offset
        if late < 0:
            self._offset = arrival - self._elapsed
        self._least_late = min(self._least_late, late)
        if late < self._period:
            self._on_time, self._least_late = arrival, math.inf
        elif arrival - self._on_time > SETTLE:  # samples were lost unseen
            self._offset += self._least_late
            self._on_time, self._least_late = arrival, math.inf
