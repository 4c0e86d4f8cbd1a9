"""Messages that wait for their turn, and when the next step is due. Batching never changes a result."""

import bisect
import math
from collections.abc import Collection, Sequence
from operator import attrgetter
from typing import Any

from ....common.messages import Attitude, Bearing, Imu, Odometry
from ..factors.custom import CustomFactor
from .signals import IMU_GAP, LONGEST_SILENCE, Signals

POSE_PERIOD = 0.09  # s at most between poses; every bearing brings one too
SHORTEST_STEP = 0.02  # s; a bearing sooner after the last step uses that step's pose
PATIENCE = 2.0  # s to wait when nothing reports the motion
STAMP = attrgetter("t")

Measurement = tuple[float, str, list[float]]  # for a user's factor: time, tag and numbers


class Inbox:
    def __init__(self, sensors: Collection[str], paper: bool, factors: Sequence[CustomFactor]) -> None:
        self._sensors, self._attitude, self._factors = sensors, paper, factors
        self._wheels = not (paper and "imu" in sensors)  # samples that nothing reads would pile up
        self.signals = Signals()
        self.bearings: list[Bearing] = []
        self.measurements: list[list[Measurement]] = [[] for _ in factors]
        self.stepped = -math.inf

    def usable(self, message: Any) -> bool:
        if isinstance(message, Bearing):
            numbers = (message.t, message.measured, message.bearing, message.sigma)
            return all(map(math.isfinite, numbers)) and message.sigma > 0
        if isinstance(message, Imu | Odometry):
            return ("imu" if isinstance(message, Imu) else "odometry") in self._sensors
        return isinstance(message, Attitude) or self.measurement(message) is not None

    def measurement(self, message: Any) -> tuple[int, Measurement] | None:
        """The number of the user's factor that takes a message, and what it takes of it."""
        for number, factor in enumerate(self._factors):
            if (values := factor.values(message)) is not None:
                return number, (message.t, str(message.tag), values)
        return None

    def add(self, message: Any) -> None:
        if isinstance(message, Bearing):
            bisect.insort(self.bearings, message, key=STAMP)
        elif isinstance(message, Imu):
            self.signals.imu.add(message.samples)
        elif isinstance(message, Odometry):
            if self._wheels:
                self.signals.wheels.add(message.samples)
        elif isinstance(message, Attitude):
            if self._attitude:
                self.signals.attitude.add(message.samples)
        elif found := self.measurement(message):
            self.measurements[found[0]].append(found[1])

    def next_step(self, complete: float) -> float | None:
        """When the next pose is due, if the data that decides it is all here."""
        bearing = self.bearings[0].t if self.bearings else math.inf
        # A bearing that came late, which only happens live, joins the next step.
        bearing = bearing if bearing > self.stepped else self.stepped + SHORTEST_STEP
        sample = min(self.signals.after(self.stepped), bearing)
        newest = max(self.signals.newest, self.bearings[-1].t if self.bearings else -math.inf)
        t = min(bearing, self.stepped + POSE_PERIOD)
        if sample - self.stepped > LONGEST_SILENCE:
            t = sample
        if complete == math.inf:
            t = min(t, newest)
        elif t > self.signals.newest + IMU_GAP / 2 and complete < t + PATIENCE:
            return None  # live, motion that is only late would be lost for good as a gap
        return t if self.stepped < t <= min(complete, newest) else None

    def take(self, t: float) -> tuple[list[Bearing], list[tuple[int, Measurement]]]:
        """The bearings of the step to t, and its other measurements with the number of their factor."""
        due = bisect.bisect_right(self.bearings, t, key=STAMP)
        self.stepped, bearings, others = t, self.bearings[:due], []
        del self.bearings[:due]
        for factor, waiting in enumerate(self.measurements):
            while waiting and waiting[0][0] <= t:
                others.append((factor, waiting.pop(0)))
        return bearings, others
