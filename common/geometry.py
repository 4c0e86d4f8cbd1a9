"""Angles and planar poses. The body frame is x forward, y left, z up; a pose is (x, y, heading)."""

import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Angle = TypeVar("Angle", float, Array)

GRAVITY = 9.80665
CHI2_95 = 5.991  # the squared Mahalanobis distance that holds 95% of places in the plane


def wrap(angle: Angle) -> Angle:
    """The same angle in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def radius_95(covariance: Array | None) -> float:
    """The long semi-axis of a place's 95% ellipse, which is how uncertainty is shown everywhere; or NaN."""
    return math.nan if covariance is None else math.sqrt(CHI2_95) * long_sigma(covariance)


def long_sigma(covariance: Array) -> float:
    """The standard deviation of a place along its least certain direction."""
    (xx, xy), (_, yy) = covariance[:2, :2].tolist()
    if not math.isfinite(xx + xy + yy):
        return math.nan
    return math.sqrt(max((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy), 0.0))


def heading_of(quaternions: Array) -> Array:
    """The direction of the body's x axis, from rows of qw, qx, qy, qz."""
    w, x, y, z = quaternions.T
    return np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def rotation_of(mounting: tuple[float, float, float]) -> Array:
    """The rotation by roll, then pitch, then yaw, about fixed axes."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(mounting), np.sin(mounting)
    roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    yaw = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return yaw @ pitch @ roll


def _columns(rows: Array) -> Any:
    """One row gives plain floats, whose arithmetic is many times quicker than that of numpy's scalars."""
    return rows.tolist() if rows.ndim == 1 else (rows[:, 0], rows[:, 1], rows[:, 2])


def _cos_sin(angle: Any) -> tuple[Any, Any]:
    if isinstance(angle, float) and math.isfinite(angle):
        return math.cos(angle), math.sin(angle)
    return np.cos(angle), np.sin(angle)


def compose(pose: Array, step: Array) -> Array:
    """The pose reached by `step`, which is given in the frame of `pose`. Either may be many rows."""
    (x, y, heading), (forward, left, turn) = _columns(pose), _columns(step)
    cos, sin = _cos_sin(heading)
    return np.array([x + cos * forward - sin * left, y + sin * forward + cos * left, heading + turn]).T


def between(start: Array, end: Array) -> Array:
    """The step from `start` to `end` in the frame of `start`. The turn is not wrapped."""
    cos, sin = _cos_sin(start.T[2])
    dx, dy, turn = _columns(end[..., :3] - start[..., :3])
    return np.array([cos * dx + sin * dy, cos * dy - sin * dx, turn]).T
