"""The paper's motion model: heading and tilt from the attitude filter, acceleration integrated twice."""

import math

import numpy as np

from rover.common.frames import GRAVITY, Array
from rover.stages.slam_window.motion import LOST_SPEED, STILL
from rover.stages.slam_window.preintegration import Motion, condition
from rover.stages.slam_window.signals import Signals

# m/s^2/sqrt(Hz). With no bias in the state, this has to cover the bias and the filter's tilt error.
ACCEL_NOISE = 0.02


def _rotation(angle: float) -> Array:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


class StrapdownModel:
    scale_error = 0.0

    def __init__(self) -> None:
        self.extras = {"velocity_x": 0.01, "velocity_y": 0.01}  # the paper starts at rest
        self.calibration: dict[str, float] = {}

    def step(
        self, signals: Signals, t: float, dt: float, drivers: Array, covariance: Array
    ) -> tuple[Motion, tuple[str, ...]]:
        forms, root = np.eye(8), math.sqrt(dt)
        velocity, one, noise = forms[:2], forms[2], forms[3:]
        imu, (turn, tilt) = signals.imu.step(t), signals.attitude.step(t)
        gained = _rotation(turn / 2) @ (imu.velocity[:2] - GRAVITY * dt * tilt) if imu else np.zeros(2)
        density = math.hypot(imu.accel_noise, ACCEL_NOISE) if imu else LOST_SPEED
        end = velocity + gained[:, None] * one + density * root * noise[:2]
        step = (velocity + end) * (dt / 2) + max(density * dt / math.sqrt(12), STILL) * root * noise[2:4]
        outcome = [*step, turn * one + STILL / 10 * root * noise[4], *(_rotation(-turn) @ end)]
        return condition([], outcome, 3), () if imu else ("imu gap",)
