"""Running integrals of the IMU and the wheels, read off between any two moments.

A reading up to time t uses no sample stamped after t, and does not depend on how samples were batched.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ....common.geometry import Array, heading_of, wrap

KEEP = 3.0  # s of samples behind the last reading
IMU_GAP = 0.25  # s
JOLT = 15.0  # m/s^2 along the floor, which no wheel can give
NOISE_SPAN = 0.3  # s over which vibration is measured
BLOCK = 0.15  # s over which it is averaged, to see what lasts
LEAST_BLOCK = 6  # samples; at a lower rate, aliasing has folded the shaking down among what lasts
LASTING_MEMORY, CAUTION = 25, 1.5  # steps, and a factor on the variance
THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])
POOLED = np.array([[0, 3, 5], [1, 4, 5]])  # the axes of the three kinds of noise: level force, tilt and yaw
WHEEL_GAP = 1.5  # s
RATE_SPAN = 0.2  # s over which wheel speeds are averaged
MAX_DELAY = 1.0  # s
LONGEST_SILENCE = 60.0  # s with no sample at all; a longer one is skipped, as if the robot had been off


@dataclass(frozen=True, slots=True)
class ImuStep:
    """Integrals over one step in the body frame, and the noise densities that the samples show."""

    velocity: list[float]
    angle: list[float]
    spin_up: float  # the change of the yaw rate
    shaking: float  # the accelerometer's noise from sample to sample, much of which integrates away
    accel_noise: float
    tilt_noise: float
    yaw_noise: float
    settled: bool  # whether enough samples have come to tell the noise
    jolt: float = 0.0  # m/s forward, from a bump or a glitch; `velocity` leaves it out


@dataclass(frozen=True, slots=True)
class WheelStep:
    """Distance and turn over one step, each as (distance, turn).

    For a true delay d, the motion is `travel + shifted - d * speed_change`. `smooth` is the travel at
    averaged speeds, free of the encoders' rounding.
    """

    travel: tuple[float, float]
    smooth: tuple[float, float]
    speed_change: tuple[float, float]
    shifted: tuple[float, float]
    still: bool
    stale: bool
    partial: bool  # the reports began, or began again, too recently to give a speed


def in_order(samples: Array, newest: float) -> Array:
    """The rows that are all numbers, and later than `newest` and than every row before them."""
    samples = samples[np.isfinite(samples).all(axis=1)]
    return samples[samples[:, 0] > np.maximum.accumulate(np.append(newest, samples[:, 0]))[:-1]]


class Signal:
    """Rows that start with a time, of which only the recent are kept."""

    def __init__(self, width: int) -> None:
        self.rows = np.zeros((0, width))
        self.times = np.zeros(0)
        self.read = -math.inf

    @property
    def newest(self) -> float:
        return float(self.times[-1]) if len(self.times) else -math.inf

    def index(self, t: float) -> int:
        """Of the last row at or before t; -1 if there is none."""
        return bisect.bisect_right(self.times.data, t) - 1

    def after(self, t: float) -> float:
        index = self.index(t) + 1
        return float(self.times[index]) if index < len(self.times) else math.inf

    def keep(self, rows: Array) -> None:
        self.rows = np.concatenate([self.rows[max(self.index(self.read - KEEP) - 8, 0) :], rows])
        self.times = self.rows[:, 0].copy()

    def accumulate(self, increments: Array) -> Array:
        """Running sums that continue the last columns of the rows."""
        width = increments.shape[1]
        start = self.rows[-1:, -width:] if len(self.rows) else np.zeros((1, width))
        return np.cumsum(np.concatenate([start, increments]), axis=0)[1:]


class ImuSignal(Signal):
    """Columns: t, six values, their six integrals, summed roughness of three kinds, jolts and gaps so far."""

    def __init__(self) -> None:
        super().__init__(18)
        self.last: Array | None = None  # integrals and gaps at the last reading
        self.yaw_rate = 0.0  # at the last reading
        self.lasting = np.ones(3)  # the share of each kind of noise that averaging leaves
        self.loudness = np.zeros(3)  # of the noise that it was learned from

    def add(self, samples: Array) -> None:
        samples = in_order(samples[:, :7], self.newest)
        if not len(samples):
            return
        jolts = np.where(abs(samples[:, 1:3]) > JOLT, samples[:, 1:3], 0)
        samples[:, 1:3] -= jolts
        joined = np.concatenate([samples[:1], samples[:1], self.rows[-2:, :7], samples])
        if len(self.rows) == 1:
            joined[1] = joined[2]
        joined = joined[-len(samples) - 2 :]
        dt, values = np.diff(joined[1:, :1], axis=0), joined[:, 1:]
        gap = dt > IMU_GAP
        dt = np.where(gap, 0, dt)
        # White noise of variance s has second differences of variance 6 s; smooth motion has next to none.
        rough = (values[2:] - 2 * values[1:-1] + values[:-2]) ** 2 / 6 * dt
        pooled = rough[:, POOLED[0]] / 2 + rough[:, POOLED[1]] / 2
        increments = np.hstack([(values[2:] + values[1:-1]) / 2 * dt, pooled, jolts[:, :1] * dt, gap])
        self.keep(np.hstack([samples, self.accumulate(increments)]))

    def step(self, t: float) -> ImuStep | None:
        """From the last reading to t, or None if the IMU was silent for part of that."""
        before = np.zeros(11) if self.read == -math.inf else self.last
        self.read, index = t, self.index(t)
        if index < 0 or t - self.times[index] > IMU_GAP:
            self.last = None
            return None
        row = self.rows[index]
        self.last = row[7:].copy()
        self.last[:6] += row[1:7] * (t - row[0])
        spin_up, self.yaw_rate = float(row[6]) - self.yaw_rate, float(row[6])
        if before is None or before[-1] != row[-1]:
            return None
        change = (self.last - before).tolist()
        start = max(min(self.index(t - NOISE_SPAN), index - 8), 0)
        noise = (row[13:16] - self.rows[start, 13:16]) / max(index - start, 1)
        self._learn_lasting(index, noise)
        accel, tilt, yaw = np.sqrt(noise * np.minimum(self.lasting, 1)).tolist()
        shaking = math.sqrt(noise[0])
        return ImuStep(
            change[:3], change[3:6], spin_up, shaking, accel, tilt, yaw, index - start >= 8, change[-2]
        )

    def _learn_lasting(self, index: int, noise: Array) -> None:
        """Motors shake in narrow bands, so blocks of samples scatter far less than white noise would."""
        count = index - self.index(self.times[index] - BLOCK)
        if (
            count < LEAST_BLOCK
            or index < 3 * count
            or self.times[index] - self.times[index - 3 * count] > 4 * BLOCK
        ):
            return
        ends = self.rows[index - 3 * count : index + 1 : count]
        rough = THIRD_DIFFERENCE.dot(ends[:, 7:13]) ** 2 / (2 * (ends[-1, 0] - ends[0, 0]))
        share = (rough[POOLED[0]] + rough[POOLED[1]]) / 2 / (noise + 1e-18)
        # Weighted by loudness, so that a rest undoes nothing, and with starts and bumps held in check.
        weight = np.minimum(noise / (noise + LASTING_MEMORY * self.loudness + 1e-18), 0.2)
        self.lasting = self.lasting + weight * (np.minimum(CAUTION * share, 5 * self.lasting) - self.lasting)
        self.loudness = self.loudness + weight * (noise - self.loudness)


class WheelSignal(Signal):
    """Columns: t, speed, turn rate, distance, turn."""

    def __init__(self) -> None:
        super().__init__(5)
        self.last = np.zeros(3, complex)  # travel, speed and delay times speed at the last reading

    def add(self, samples: Array) -> None:
        samples = in_order(samples[:, :3], self.newest)
        if not len(samples):
            return
        joined = np.concatenate([self.rows[-1:, :3] if len(self.rows) else samples[:1], samples])
        increments = joined[:-1, 1:] * np.diff(joined[:, :1], axis=0)
        self.keep(np.hstack([samples, self.accumulate(increments)]))

    def travel(self, t: float) -> complex:
        """Distance and turn as one number, which Python adds far more quickly than a small array."""
        if (index := self.index(t)) < 0:
            return 0j
        then, speed, rate, distance, turn = self.rows[index].tolist()
        return complex(distance, turn) + complex(speed, rate) * (t - then)

    def step(self, t: float, dt: float, delay: float) -> WheelStep | None:
        """The motion from the last reading to t, if it follows the wheels' word by about `delay`."""
        silent = t - LONGEST_SILENCE > self.read > -math.inf
        self.read, index = t, self.index(t)
        if index < 0:
            return None
        delay = min(max(float(delay), 0.0), MAX_DELAY)
        end = min(t - delay + RATE_SPAN / 2, t)
        speed = (self.travel(end) - self.travel(end - RATE_SPAN)) / RATE_SPAN
        now = [self.travel(t - delay), speed, delay * speed]
        before, self.last = now if silent else self.last.tolist(), np.array(now)
        travel, speed_change, shifted = now[0] - before[0], speed - before[1], now[2] - before[2]
        still = not (travel or speed)
        stale = silent or t - self.times[index] > WHEEL_GAP
        oldest = end - RATE_SPAN - dt
        partial = not still and ((first := self.index(oldest)) < 0 or oldest - self.times[first] > WHEEL_GAP)
        smooth = (before[1] + speed) * (dt / 2)
        pairs = [(each.real, each.imag) for each in (travel, smooth, speed_change, shifted)]
        return WheelStep(pairs[0], pairs[1], pairs[2], pairs[3], still, bool(stale), bool(partial))


class AttitudeSignal(Signal):
    """Columns: t, heading."""

    def __init__(self) -> None:
        super().__init__(2)
        self.heading = 0.0

    def add(self, samples: Array) -> None:
        samples = in_order(samples, self.newest)
        self.keep(np.column_stack([samples[:, 0], heading_of(samples[:, 1:])]))

    def step(self, t: float) -> float:
        """The turn since the last reading."""
        self.read, index = t, self.index(t)
        if index < 0:
            return 0.0
        before, self.heading = self.heading, float(self.rows[index, 1])
        return wrap(self.heading - before)


class Signals:
    def __init__(self) -> None:
        self.imu = ImuSignal()
        self.wheels = WheelSignal()
        self.attitude = AttitudeSignal()

    @property
    def newest(self) -> float:
        return max(self.imu.newest, self.wheels.newest)

    def after(self, t: float) -> float:
        """The time of the next sample."""
        return min(self.imu.after(t), self.wheels.after(t))
