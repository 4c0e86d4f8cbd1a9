"""Angles and planar poses. The body frame is x forward, y left, z up; a pose is (x, y, heading)."""

import math
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Angle = TypeVar("Angle", float, Array)

GRAVITY = 9.80665


def wrap(angle: Angle) -> Angle:
    """The same angle in [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


def compose(pose: Array, step: Array) -> Array:
    """The pose reached by `step`, which is given in the frame of `pose`. Broadcasts over leading axes."""
    cos, sin = np.cos(pose[..., 2]), np.sin(pose[..., 2])
    x = pose[..., 0] + cos * step[..., 0] - sin * step[..., 1]
    y = pose[..., 1] + sin * step[..., 0] + cos * step[..., 1]
    return np.stack([x, y, pose[..., 2] + step[..., 2]], axis=-1)


def between(start: Array, end: Array) -> Array:
    """The step from `start` to `end` in the frame of `start`. The turn is not wrapped."""
    cos, sin = np.cos(start[..., 2]), np.sin(start[..., 2])
    dx, dy = end[..., 0] - start[..., 0], end[..., 1] - start[..., 1]
    return np.stack([cos * dx + sin * dy, cos * dy - sin * dx, end[..., 2] - start[..., 2]], axis=-1)
