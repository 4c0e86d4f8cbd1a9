"""Integrate IMU samples one at a time, in plain floats: numpy is too slow for single samples."""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

Quaternion: TypeAlias = tuple[float, float, float, float]  # w, x, y, z


def turned(q: Quaternion, x: float, y: float, z: float) -> Quaternion:
    """`q` followed by a rotation vector in the body frame."""
    angle = math.sqrt(x * x + y * y + z * z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return multiply(q, (math.cos(angle / 2), scale * x, scale * y, scale * z))


def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    a, b, c, d = p
    w, x, y, z = q
    return (
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    )


def rotation(q: Quaternion) -> tuple[float, ...]:
    """The rotation matrix, row by row."""
    w, x, y, z = q
    return (
        *(1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


def level(ax: float, ay: float, az: float) -> Quaternion:
    """The attitude with zero heading at which an IMU at rest would read this."""
    pitched = turned((1.0, 0.0, 0.0, 0.0), 0.0, math.atan2(-ax, math.hypot(ay, az)), 0.0)
    return turned(pitched, math.atan2(ay, az), 0.0, 0.0)


@dataclass
class Interval:
    """Integrals over time since the last correction."""

    duration: float = 0.0
    force: list[float] = field(default_factory=lambda: [0.0] * 3)  # world frame
    rate: list[float] = field(default_factory=lambda: [0.0] * 3)  # body frame, bias left in
    force_square: float = 0.0
    rate_square: float = 0.0
    samples: int = 0
    magnetic: list[float] = field(default_factory=lambda: [0.0] * 3)  # world frame
    magnetic_duration: float = 0.0

    def add(self, q: Quaternion, row: list[float], dt: float) -> None:
        _, ax, ay, az, gx, gy, gz, mx, my, mz = row
        xx, xy, xz, yx, yy, yz, zx, zy, zz = rotation(q)
        force, rate, magnetic = self.force, self.rate, self.magnetic
        self.duration += dt
        force[0] += (xx * ax + xy * ay + xz * az) * dt
        force[1] += (yx * ax + yy * ay + yz * az) * dt
        force[2] += (zx * ax + zy * ay + zz * az) * dt
        self.force_square += (ax * ax + ay * ay + az * az) * dt
        self.rate_square += (gx * gx + gy * gy + gz * gz) * dt
        self.samples += 1
        rate[0] += gx * dt
        rate[1] += gy * dt
        rate[2] += gz * dt
        if abs(mx) + abs(my) + abs(mz) < 1e9:  # false for NaN too
            self.magnetic_duration += dt
            magnetic[0] += (xx * mx + xy * my + xz * mz) * dt
            magnetic[1] += (yx * mx + yy * my + yz * mz) * dt
            magnetic[2] += (zx * mx + zy * my + zz * mz) * dt

    @property
    def rate_variance(self) -> float:
        """The variance of the mean rate about one axis, if its scatter is white noise."""
        mean = math.hypot(*self.rate) / self.duration
        return max(self.rate_square / self.duration - mean**2, 0.0) / (3 * max(self.samples - 1, 1))

    @property
    def shake(self) -> float:
        """The standard deviation of the specific force about its mean."""
        mean = math.hypot(*self.force) / self.duration
        return math.sqrt(max(self.force_square / self.duration - mean**2, 0.0))
