"""Wheels for the distance and the yaw gyro for the turn: the safe core of any IMU, however poor.

residual = (distance, turn) - (the wheels' distance, the gyro's turn less its bias)

The pseudo-measurement is that the wheels turn as the gyro does, which at rest reveals the bias.
"""

import math

from ....common.geometry import Array
from ....common.rig import Rig
from ..frontend.carrying import Carrying
from ..frontend.rest_and_slip import GATE, SETTLE
from ..frontend.signals import Signals
from ..state import HOBBY_SCALE, HOBBY_WALK, Variable, inertial_extras, measured_gain, positions
from .motion import LOST_SPEED, STILL, arc, real_turn
from .preintegration import Motion, condition, identity
from .wheels import SIDEWAYS, WheelModel

TURN_NOISE = 0.005  # rad/sqrt(rad): what a tilted floor and slow sampling add to a turn
HALF_TRACK = 0.12  # m; a wheel that slips adds this much distance for each radian of false turn
MEMORY = 10.0  # s over which the noise of the wheels' turn is learned


class GyroModel(WheelModel):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig.odometry)
        self._rated = rig.imu.gyro_noise
        self.extras = [variable for variable in inertial_extras(rig.imu) if variable.name == "gyro_bias_z"]
        scale = max(rig.imu.gyro_scale, 0.0 if measured_gain(rig.imu) else HOBBY_SCALE)
        self.calibration = [Variable("gyro_scale", "1", scale), *self.calibration]
        self._at = positions(["bias", *(variable.name for variable in self.calibration)])
        self.carrying, self.still_for = Carrying(), SETTLE
        self.misfit = 1.0  # mean square of the wheels' turn against the gyro's, in their stated noise

    def step(
        self, signals: Signals, t: float, dt: float, regressors: Array, covariance: Array
    ) -> tuple[Motion, tuple[str, ...]]:
        count, root = len(regressors), math.sqrt(dt)
        models = identity(count + 6)
        bias, scale, *_, one, along, across, about, yaw, walk, rest = models
        imu, wheels = signals.imu.step(t), signals.wheels.step(t, dt, regressors[self._at["odometry_delay"]])
        distance, rolled, distance_sigma, rolled_sigma = self._roll(wheels, models[2:count], dt)
        degraded = ["imu gap"] * (not imu) + ["odometry gap"] * (not wheels or wheels.stale)
        degraded += ["carried"] * self.carrying.step(imu, wheels, dt)
        self.still_for = self.still_for + dt if wheels and wheels.still and not degraded else 0.0

        turn, pseudo = rolled + rolled_sigma * about, []
        if imu:
            turned = imu.angle[2] - regressors[0] * dt
            sigma = math.sqrt(max(imu.yaw_noise, self._rated) ** 2 * dt + TURN_NOISE**2 * abs(turned))
            turn = (
                imu.angle[2] * one
                - dt * bias
                + real_turn(turned, sigma, covariance[0, 0], dt) * scale
                + sigma * yaw
            )
            miss = float((turn - rolled)[:count] @ regressors)
            if not wheels:
                distance_sigma = LOST_SPEED * root
            elif self.still_for >= SETTLE and abs(miss) < GATE * math.hypot(
                sigma, covariance[0, 0] ** 0.5 * dt
            ):
                pseudo, turn = [turn + STILL * root * about], STILL / 10 * root * rest
            elif not (wheels.still or wheels.stale or wheels.partial):
                ratio = min((miss / rolled_sigma) ** 2, GATE**2 * self.misfit)
                self.misfit = max(self.misfit + dt / MEMORY * (ratio - self.misfit), 1.0)
                if ratio < GATE**2 * self.misfit * 0.99:
                    pseudo = [turn - rolled + rolled_sigma * math.sqrt(self.misfit) * about]
                else:
                    degraded.append("wheel slip")
                    distance_sigma = math.hypot(distance_sigma, GATE * HALF_TRACK * miss)
        step = arc(
            distance + distance_sigma * along, turn, SIDEWAYS * distance_sigma * across, regressors, one
        )
        return condition(pseudo, [*step, bias + HOBBY_WALK * root * walk], count), tuple(degraded)
