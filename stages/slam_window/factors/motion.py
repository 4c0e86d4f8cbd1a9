"""What the factors between two keyframes share."""

import math
from typing import Protocol

import numpy as np

from ....common.geometry import Array
from ..frontend.signals import Signals
from ..state import Variable, sigmas
from .preintegration import Motion

STILL = 1e-4  # noise density that stands for "none"; it keeps the matrices well conditioned
LOST_SPEED, LOST_TURN = 0.3, 0.5  # noise densities when nothing measures the motion


class MotionModel(Protocol):
    """Turns the signals into one motion a step."""

    extras: list[Variable]  # the state beyond the pose
    calibration: list[Variable]
    has_wheels: bool = True
    scale_error: float  # of the whole map, where the model cannot estimate it

    def step(
        self, signals: Signals, t: float, dt: float, regressors: Array, covariance: Array
    ) -> tuple[Motion, tuple[str, ...]]:
        """The motion over the dt before t, and reasons to trust it less.

        `regressors` is their estimate, and `covariance` that of the extras.
        """
        ...

    def learn(self, values: Array, covariance: Array) -> bool:
        """Note the estimate of the extras and the calibration. True if that has changed the `prior`."""
        return False

    def doubted(self, covariance: Array, first: int) -> Array:
        """A covariance whose calibration starts at index `first`, with what the prior takes on trust."""
        return covariance

    def rescale(self, gain: float, sigma: float) -> None:
        """Note what a cross-check makes of the wheels' distances. A model that learns them need not."""
        return None

    def prior(self) -> tuple[Array, Array]:
        """The mean and the information of the calibration's prior, given the drive so far."""
        return np.zeros(len(self.calibration)), np.diag(sigmas(self.calibration) ** -2.0)


def real_turn(turn: float, noise: float, bias_variance: float, dt: float) -> float:
    """What the gyro's scale multiplies. Multiplying its noise or its bias would reward a smaller scale."""
    return turn if abs(turn) > 4 * math.sqrt(noise**2 + bias_variance * dt**2) else 0.0


def arc(distance: Array, turn: Array, sideways: Array, estimate: Array, one: Array) -> Array:
    """The step along a circular arc, as rows of linear models about the `estimate` of the regressors."""
    models = np.array([distance, turn, sideways, one])
    length, angle = models[:2, : len(estimate)].dot(estimate).tolist()
    cos, sin, half = math.cos(angle / 2), math.sin(angle / 2), length / 2
    mixture = [
        [cos, -sin * half, -sin, sin * half * angle],
        [sin, cos * half, cos, -cos * half * angle],
        [0.0, 1.0, 0.0, 0.0],
    ]
    return np.array(mixture).dot(models)
