"""Wheel odometry, which the paper does not use: a step is an arc of the reported distance and turn.

residual = (distance, turn) - reported (distance, turn), corrected by the wheels' calibration
"""

import math

import numpy as np

from ....common.geometry import Array
from ....common.rig import OdometryNoise
from ..frontend.signals import Signals, WheelStep
from ..state import WHEEL_CALIBRATION, WHEEL_DOUBT, positions, with_sigmas
from .motion import STILL, MotionModel, arc
from .preintegration import Motion, condition, identity

AT = positions([variable.name for variable in WHEEL_CALIBRATION])
RATED_SPEED = 0.5  # m/s, a Create's fastest; beyond it the rig's distance noise grows with the speed
HELD_SPEED, HELD_TURN = 0.06, 0.1  # noise densities when only an old report measures the motion
SIDEWAYS = 0.3  # skid, as a share of the distance noise


def drag(wheels: WheelStep) -> float:
    """The turn that costs or gains distance: none of a turn on the spot."""
    distance, turn = wheels.smooth
    return math.copysign(min(abs(turn), 10 * abs(distance)), distance)


def wheel_models(wheels: WheelStep, basis: Array, likely: float | None = None) -> tuple[Array, Array]:
    """True distance and turn as linear models, given the `basis` of the calibration's terms and then 1.

    The scale multiplies the `likely` distance by IMU and wheels together, where there is one: multiplying
    the wheels' own noise would reward a smaller scale.
    """
    distance, turn = wheels.smooth
    distance = distance if likely is None else likely
    (gained, turn_gained), travel, shifted = wheels.speed_change, wheels.travel, wheels.shifted
    terms = [
        [distance, 0.0, 0.0, drag(wheels), -gained, travel[0] + shifted[0]],
        [0.0, turn, distance, 0.0, -turn_gained, travel[1] + shifted[1]],
    ]
    models = np.array(terms).dot(basis)
    return models[0], models[1]


def wheel_noise(wheels: WheelStep, noise: OdometryNoise, dt: float) -> tuple[float, float]:
    """Standard deviations of one step's distance and turn."""
    smooth, travel = wheels.smooth, wheels.travel
    distance, turned = max(abs(smooth[0]), abs(travel[0])), max(abs(smooth[1]), abs(travel[1]))
    turn = math.sqrt(noise.heading_noise**2 * dt + noise.turn_noise**2 * turned)
    return noise.distance_noise * math.sqrt(dt) * max(1.0, distance / dt / RATED_SPEED), turn


class WheelModel(MotionModel):
    def __init__(self, noise: OdometryNoise) -> None:
        self._noise = noise
        self.extras = []
        # Bearings have no scale, so the map's is the wheels', and `prior` sees that it stays so.
        self.calibration = with_sigmas(WHEEL_CALIBRATION, wheel_scale=1.0)
        self.gain, self.scale_error = 1.0, WHEEL_DOUBT
        self.driven = 1.0, 0.0  # the sums of what `wheel_scale` and `turn_drag` multiply
        self.lost = 0.0  # the share of the drive's length that its curves have cost

    def rescale(self, gain: float, sigma: float) -> None:
        self.gain, self.scale_error = gain, sigma

    def learn(self, values: Array, covariance: Array) -> bool:
        self.lost = float(
            -values[-len(WHEEL_CALIBRATION) :][AT["turn_drag"]] * self.driven[1] / self.driven[0]
        )
        return False

    @property
    def rescaled(self) -> float:
        """Bearings show how much slower curves are than straights, but not which the wheels have right.

        So the whole drive is as long as they say. Only where curves lose more than the wheels are in doubt
        anyway is the excess split between the two answers.
        """
        return self.gain - max(self.lost - WHEEL_DOUBT, 0.0) / 2

    def prior(self) -> tuple[Array, Array]:
        at = positions([variable.name for variable in self.calibration])
        (mean, information), length = super().prior(), np.zeros(len(at))
        mean[at["wheel_scale"]] = self.rescaled - 1
        length[[at["wheel_scale"], at["turn_drag"]]] = 1.0, self.driven[1] / self.driven[0]
        return mean, information + np.outer(length, length) / STILL**2

    def _roll(self, wheels: WheelStep | None, basis: Array, dt: float) -> tuple[Array, Array, float, float]:
        """Distance and turn as linear models, and their standard deviations."""
        root = math.sqrt(dt)
        if not wheels:
            return 0 * basis[-1], 0 * basis[-1], STILL * root, STILL * root
        self.driven = self.driven[0] + abs(wheels.smooth[0]), self.driven[1] + abs(drag(wheels))
        distance, turn = wheel_models(wheels, basis)
        if wheels.still:
            return distance, turn, STILL * root, STILL * root
        if wheels.stale:
            return distance, turn, HELD_SPEED * root, HELD_TURN * root
        return distance, turn, *wheel_noise(wheels, self._noise, dt)

    def step(
        self, signals: Signals, t: float, dt: float, regressors: Array, covariance: Array
    ) -> tuple[Motion, tuple[str, ...]]:
        models = identity(len(regressors) + 3)
        one, along, across, about = models[-4], models[-3], models[-2], models[-1]
        wheels = signals.wheels.step(t, dt, regressors[AT["odometry_delay"]])
        distance, turn, distance_sigma, turn_sigma = self._roll(wheels, models[:-3], dt)
        distance, turn = distance + distance_sigma * along, turn + turn_sigma * about
        step = arc(distance, turn, SIDEWAYS * distance_sigma * across, regressors, one)
        return condition([], step, len(regressors)), ("odometry gap",) if not wheels or wheels.stale else ()
