"""The motion model with an IMU: a robot that rolls forward on a nearly level floor."""

import math

import numpy as np

from rover.common.frames import GRAVITY, Array
from rover.common.rig import Rig
from rover.stages.slam_window import motion
from rover.stages.slam_window.contact import Contact, Expected, State
from rover.stages.slam_window.motion import LOST_SPEED, LOST_TURN, STILL
from rover.stages.slam_window.preintegration import Motion, condition
from rover.stages.slam_window.signals import ImuStep, Signals

GYRO_WALK = 5e-6  # rad/s/sqrt(s)
ACCEL_WALK = 1e-4  # m/s^2/sqrt(s)
FLOOR_SLOPE = 0.01  # rad, of each metre of floor
LEVER = 0.03  # m by which the IMU may sit off the middle of the axle
# The rig's distance noise must allow for slips. With an IMU to catch them, this share of it is left.
GRIP = 0.3
SKID = 0.002  # m/sqrt(m)
REST_SPEED, REST_TILT = 0.005, 3e-4  # m/s and rad/sqrt(s): loose enough for the first of a start
LONG_SLIP = 1.5  # s
NOISES = 18


class InertialModel(motion.MotionModel):
    """Tilt is x and y of the upward direction in the body frame; `mount` is its value on a level floor."""

    scale_error = 0.0

    def __init__(self, rig: Rig, wheels: bool, filtered_heading: bool = False) -> None:
        """With `filtered_heading` the turns are the attitude filter's, as in the paper, and not estimated."""
        self._rig, self._has_wheels, self._filtered_heading = rig, wheels, filtered_heading
        self.extras = {"speed": 0.3, "tilt_x": 0.05, "tilt_y": 0.05}
        self.extras |= {f"gyro_bias_{axis}": rig.imu.gyro_bias for axis in "xyz"}
        self.extras |= {f"accel_bias_{axis}": rig.imu.accel_bias for axis in "xy"}
        self.calibration = {"gyro_scale": rig.imu.gyro_scale, "mount_x": 0.05, "mount_y": 0.05}
        if wheels:
            self.calibration |= motion.WHEEL_CALIBRATION | {"turn_drag": 0.005}
        self.contact = Contact(rig.imu)
        self._forms = np.eye(len(self.extras) + len(self.calibration) + 1 + NOISES)

    def step(
        self, signals: Signals, t: float, dt: float, drivers: Array, covariance: Array
    ) -> tuple[Motion, tuple[str, ...]]:
        count, root = len(drivers), math.sqrt(dt)
        forms, one, noise = self._forms, self._forms[count - 1], self._forms[count:]
        imu = signals.imu.step(t)
        wheels = signals.wheels.step(t, dt, drivers[11 + motion.DELAY]) if self._has_wheels else None
        degraded = [] if imu else ["imu gap"]
        if self._has_wheels and (not wheels or wheels.stale):
            degraded.append("odometry gap")
            wheels = wheels if wheels and wheels.still and not imu else None

        if imu:
            speed, tilt_x, tilt_y, turn, sideways_force = self._propagate(imu, dt, drivers)
            checks = [sideways_force]
        else:
            speed, turn = forms[0] + LOST_SPEED * root * noise[0], LOST_TURN * root * noise[3]
            tilt_x, tilt_y = forms[1:3] + FLOOR_SLOPE * root * noise[1:3]
            checks = []
        if self._filtered_heading:
            turn = signals.attitude.step(t) * one + STILL * root * noise[3]
        if self.contact.slip_for > LONG_SLIP or (self.contact.slip_for and wheels and wheels.still):
            # Perhaps it is the speed that is wrong. Doubting it lets the wheels be believed again.
            speed = speed + LOST_SPEED * root * (1 if wheels and wheels.still else 0.1) * noise[16]
        distance = (forms[0] + speed) * (dt / 2)
        rows = np.array([distance, turn, speed - forms[0], speed])
        known, noises = rows[:, : len(covariance)], rows[:, count:]
        sigma = np.sqrt(np.vecdot(known @ covariance, known) + np.vecdot(noises, noises)).tolist()
        expected = Expected(*(rows[:3, :count] @ drivers).tolist(), sigma[3], sigma[1], sigma[2])
        travelled, state = abs(expected.distance), self.contact.state(imu, wheels, dt, expected)
        skid = math.sqrt(STILL**2 * dt + SKID**2 * travelled)

        slipping = False
        if state is State.RESTING:
            checks += [speed + REST_SPEED * noise[5], turn + STILL / 10 * root * noise[6]]
            checks += list(np.array([tilt_x, tilt_y]) - forms[1:3] + REST_TILT * root * noise[7:9])
            distance, turn, skid = 0 * one, STILL / 10 * root * noise[17], STILL * root
        elif state is State.HALTED:
            checks += [speed + 4 * REST_SPEED * noise[5]]
        else:
            slope = FLOOR_SLOPE / math.sqrt(travelled + 0.01 * dt)
            checks += [tilt_x - forms[9] + slope * noise[7], tilt_y - forms[10] + slope * noise[8]]
            if wheels:
                rolled, turned = motion.wheel_forms(
                    wheels, forms[11:16], one, expected.distance if imu else None
                )
                # Reports that lag cannot be read ahead, so the speed gained meanwhile makes up for them.
                lag = max(-drivers[11 + motion.DELAY], 0.0)
                rolled += lag * (speed - forms[0] - wheels.speed_change[0] * one)
                along, about = motion.wheel_noise(wheels, self._rig.odometry, dt)
                along *= GRIP if imu else 1
                reported = (rolled[:count] @ drivers, turned[:count] @ drivers)
                if slipping := bool(imu) and self.contact.slipping(dt, expected, *reported, along):
                    degraded.append("wheel slip")
                else:
                    checks += [distance - rolled + along * noise[5], turn - turned + about * noise[6]]

        self.contact.slip_for = self.contact.slip_for + dt if slipping else 0.0
        step = motion.arc(distance + skid * noise[9], turn, skid * noise[10], drivers, one)
        biases = forms[3:8] + root * np.array([[GYRO_WALK]] * 3 + [[ACCEL_WALK]] * 2) * noise[11:16]
        return condition(checks, [*step, speed, tilt_x, tilt_y, *biases], count), tuple(degraded)

    def _propagate(self, imu: ImuStep, dt: float, drivers: Array) -> tuple[Array, ...]:
        """Speed, tilt and turn after the step, and the sideways force that is left unexplained."""
        count, root, floor = len(drivers), math.sqrt(dt), self._rig.imu
        one, noise = self._forms[count - 1], self._forms[count:]
        speed, tilt_x, tilt_y, bias_x, bias_y, bias_z, forward_bias, side_bias, gyro_scale = self._forms[:9]
        accel_noise = max(imu.accel_noise, floor.accel_noise) * root
        tilt_noise = max(imu.tilt_noise, floor.gyro_noise) * root
        roll, pitch, yaw = (np.array(imu.angle) - drivers[3:6] * dt).tolist()
        up_x, up_y = (min(max(float(tilt), -0.3), 0.3) for tilt in drivers[9:11])
        up_z = math.sqrt(1 - up_x**2 - up_y**2)

        cos, sin = math.cos(yaw), math.sin(yaw)
        rolled = imu.angle[0] * one - dt * bias_x + tilt_noise * noise[1]
        pitched = imu.angle[1] * one - dt * bias_y + tilt_noise * noise[2]
        end_x = cos * tilt_x + sin * tilt_y + up_z * (sin / 2 * rolled - pitched)
        end_y = cos * tilt_y - sin * tilt_x + up_z * (rolled + sin / 2 * pitched)
        turn = (up_z * imu.angle[2] + up_x * roll + up_y * pitch) * one - dt * bias_z + yaw * gyro_scale
        turn += max(imu.yaw_noise, floor.gyro_noise) * root * noise[3]

        leak = GRAVITY * dt / 2
        gained = imu.velocity[0] * one - dt * forward_bias - leak * (tilt_x + end_x)
        lever_noise = LEVER * yaw**2 / dt / root
        end_speed = speed + gained + math.hypot(accel_noise, lever_noise * root) * noise[0]
        sideways = imu.velocity[1] * one - dt * side_bias - leak * (tilt_y + end_y)
        sideways += math.hypot(accel_noise, LEVER * abs(yaw)) * noise[4] - yaw / 2 * (speed + end_speed)
        return end_speed, end_x, end_y, turn, sideways
