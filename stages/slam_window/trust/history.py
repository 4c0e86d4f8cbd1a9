"""Everything that was received, as it came, so that the drive can be checked and estimated again."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....common.geometry import Array
from ....common.messages import Bearing, Imu, Odometry
from ..frontend.inbox import Measurement
from ..frontend.signals import in_order
from ..table import Table


class Samples(Table):
    """Rows that start with a time."""

    def __init__(self, width: int) -> None:
        super().__init__([("t", "f8"), ("values", "f8", (width,))])

    def add(self, samples: Array) -> None:
        dtype, newest = self.rows.dtype, self.rows["t"][-1] if len(self) else -np.inf
        usable = in_order(samples[:, : dtype.itemsize // 8], newest)
        self.extend(np.ascontiguousarray(usable, "f8").view(dtype)[:, 0])

    def between(self, start: float, end: float) -> Array:
        rows = self.rows.view("f8").reshape(-1, self.rows.dtype.itemsize // 8)
        return rows[self.index(start) : self.index(end)]


class History:
    def __init__(self, antennas: int, widths: list[int]) -> None:
        """`antennas` is 0 where phases are not used, and `widths` are those of the user's measurements."""
        self._antennas = antennas
        self.imu, self.wheels = Samples(6), Samples(2)
        numbers = [(name, "f8") for name in ("t", "measured", "bearing", "sigma")]
        labels = [(name, "i4") for name in ("tag", "channel", "flip_states")]
        self.bearings = Table([*numbers, *labels, ("coherence", "c16", (antennas, antennas))])
        self.others = [Table([("t", "f8"), ("tag", "i4"), ("values", "f8", (width,))]) for width in widths]
        self.names: dict[str, int] = {}

    def add(self, message: Any, measurement: tuple[int, Measurement] | None = None) -> None:
        if measurement:
            factor, (t, tag, values) = measurement
            self.others[factor].append(t, self._number(tag), values)
        elif isinstance(message, Bearing):
            coherence, channel = np.zeros((self._antennas, self._antennas), complex), 0
            if message.coherence is not None and message.channel is not None:
                ports, channel = min(len(coherence), len(message.coherence)), message.channel
                coherence[:ports, :ports] = message.coherence[:ports, :ports]
            numbers = (message.t, message.measured, message.bearing, message.sigma)
            self.bearings.append(*numbers, self._number(message.tag), channel, message.flip_states, coherence)
        elif isinstance(message, Imu):
            self.imu.add(message.samples)
        elif isinstance(message, Odometry):
            self.wheels.add(message.samples)

    def _number(self, name: str) -> int:
        return self.names.setdefault(name, len(self.names))

    def messages(self) -> Iterator[Imu | Odometry | Bearing]:
        for kind, table in ((Imu, self.imu), (Odometry, self.wheels)):
            if len(table):
                yield kind(table.rows["t"][-1], table.between(-np.inf, np.inf))
        names = list(self.names)
        for t, measured, angle, sigma, tag, channel, flip_states, coherence in self.bearings.rows.tolist():
            evidence = {"channel": channel, "coherence": coherence.copy()} if channel else {}
            yield Bearing(t, measured, names[tag], angle, sigma, flip_states=flip_states, **evidence)

    def measurements(self) -> list[list[Measurement]]:
        names = list(self.names)
        return [
            [(t, names[tag], values.tolist()) for t, tag, values in each.rows.tolist()]
            for each in self.others
        ]
