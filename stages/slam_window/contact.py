"""Whether the robot stands still, and whether its wheels grip."""

import math

from rover.common.rig import ImuRig
from rover.stages.slam_window.signals import ImuStep, WheelStep

GATE = 4.0  # standard deviations
CREEP_SPEED, CREEP_TURN = 0.03, 0.02  # m/s and rad/s that an estimate may show at rest
SLIP_TURN = 0.25  # rad/s between the wheels and the gyro
ENCODER_TURN = 0.01  # rad, for rounding and timing
SLIP_HOLD = 0.2  # s


class Contact:
    def __init__(self, imu: ImuRig) -> None:
        self.rated = imu.accel_noise
        self.quietest = 3 * imu.accel_noise
        self.slip_left = 0.0

    def resting(
        self,
        imu: ImuStep | None,
        wheels: WheelStep | None,
        dt: float,
        expected: tuple[float, float],
        speed_variance: float,
    ) -> bool:
        """`expected` is the distance and turn by the IMU, which can overrule wheels that say "still"."""
        if imu is None:
            return bool(wheels and wheels.still)
        if imu.accel_noise:
            self.quietest = max(min(self.quietest, imu.accel_noise), self.rated)
        # An IMU cannot tell rest from constant velocity, except that a rolling robot shakes.
        if not (wheels.still if wheels else imu.accel_noise < 2 * self.quietest):
            return False
        slow = abs(expected[0]) / dt < CREEP_SPEED + GATE * math.sqrt(speed_variance)
        return slow and abs(expected[1]) < CREEP_TURN * dt + GATE * imu.yaw_noise * math.sqrt(dt)

    def slipping(
        self, dt: float, expected: tuple[float, float], reported: tuple[float, float], variance: float
    ) -> bool:
        """One wheel slipping shows against the gyro, and both against the accelerometer."""
        turn_limit = ENCODER_TURN + SLIP_TURN * dt + 0.2 * abs(expected[1])
        distance_limit = GATE * math.sqrt(variance)
        if abs(reported[1] - expected[1]) > turn_limit or abs(reported[0] - expected[0]) > distance_limit:
            self.slip_left = SLIP_HOLD
        else:
            self.slip_left = max(self.slip_left - dt, 0.0)
        return self.slip_left > 0
