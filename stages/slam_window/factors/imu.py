"""The IMU (eq. 11 to 14), on a robot that rolls forward on a nearly level floor. With tilt u and speed v,

dv/dt = a_x - g u_x      du_x/dt = w_z u_y - w_y      du_y/dt = w_x - w_z u_x      dheading/dt = w . up

The pseudo-measurements are no sideways motion (v w_z = a_y - g u_y), a level floor, rest, and the wheels.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ....common.geometry import GRAVITY, Array
from ....common.rig import Rig
from ..frontend.carrying import Carrying
from ..frontend.rest_and_slip import GATE, Expected, Gait, RestAndSlip
from ..frontend.signals import ImuStep, Signals, WheelStep
from ..state import (
    HOBBY_SCALE,
    HOBBY_WALK,
    WHEEL_CALIBRATION,
    inertial_calibration,
    inertial_extras,
    measured_gain,
    positions,
    with_sigmas,
)
from .motion import LOST_SPEED, LOST_TURN, STILL, MotionModel, arc, real_turn
from .preintegration import Motion, condition
from .wheels import wheel_models, wheel_noise

# Of the biases, in rad/s and m/s^2 a root second: as rated, and of a hobby part.
BIAS_WALK = np.array([[5e-6] * 3 + [1e-4] * 2, [HOBBY_WALK] * 3 + [1e-3] * 2])[:, :, None]
FLOOR_SLOPE = 0.006  # rad, of each metre of floor
RAMP = 0.03  # rad; a steeper floor is no accident, and says nothing about the tilt
LEVER = 0.01  # m by which the middle of a turn wanders
# The rig's distance noise must allow for slips. With an IMU to catch them, this share of it is left.
GRIP = 0.3
SKID = 0.002  # m/sqrt(m)
REST_SPEED, REST_TILT = 0.004, 3e-4  # m/s and rad/sqrt(s): loose enough for the first of a start
BUMP = 0.3  # the share by which so few samples may mistake the speed that it takes
LONG_SLIP, STUCK = 1.5, 0.4  # s
DROWNED = 0.04  # m/s^2/sqrt(Hz) of shaking
PUSH_SPAN, FIRST_IMPRESSION = 1.0, 3.0  # s over which accelerations are smoothed, and before any is judged
AUDIBLE = 2.0  # times the power of the noise
MODEST, SPEED_LASTS, STEADY = 0.3, 10.0, 0.03  # m/s for s, and m/s a root second: a small indoor robot
SPINNING = 0.05  # m/s of the wheels of a robot that stands
OUT_OF_RATING = 3.5  # standard deviations
ALIKE = 2.0  # bearings err alike for metres, so what they say of the gyro's scale has this times its variance
OUT_OF_SCALE = OUT_OF_RATING * math.sqrt(ALIKE)
HOBBY_ODDS = 0.5  # before any data, that a gyro's scale is a hobby part's and not as rated

# The independent noises of one step.
NOISES = {"forward": 1, "side": 1, "yaw": 1, "doubt": 1, "rest": 1}
NOISES |= {"tilt": 2, "floor": 2, "contact": 2, "skid": 2, "bias": 5}


@dataclass(slots=True)
class Step:
    """Linear models in the regressors and the noises: the step's outcome, and what was measured as zero."""

    speed: Array
    tilt: Array
    turn: Array
    pseudo: list[Array]
    distance: Array = field(init=False)


class InertialModel(MotionModel):
    def __init__(self, rig: Rig, wheels: bool, filtered_heading: bool = False) -> None:
        """With `filtered_heading` the turns are the attitude filter's, as in the paper, and not estimated."""
        self._rig, self.has_wheels, self._filtered_heading = rig, wheels, filtered_heading
        self.extras, self.calibration = inertial_extras(rig.imu), inertial_calibration(rig.imu)
        if wheels:
            self.calibration += with_sigmas(WHEEL_CALIBRATION, turn_drag=0.005)
        self.detector = RestAndSlip(rig.imu)
        self.carrying, self.slip_for, self.stuck_for = Carrying(), 0.0, 0.0
        self.pushed = np.zeros(2)  # the smoothed acceleration
        self.felt = 0.0  # its energy beyond what noise gives
        self.shaken_for = 0.0  # s of driving with strong shaking, less those without
        self.gripped = 0.0  # m over which the wheels and the accelerometer have agreed
        self.hobby = False  # whether the IMU has shown itself to be worse than the rig rates it
        self.refuted = False  # and whether that goes for its scale
        self.surprise = 0.0  # the squared sigmas by which the data alone put the scale from its rating
        self._on_trust = not (filtered_heading or measured_gain(rig.imu))
        self.scale_error = 0.0
        self.rolled = 0.0  # m; the first shows what level is

        names = [variable.name for variable in (*self.extras, *self.calibration)] + ["one"]
        models = np.eye(len(names) + sum(NOISES.values()))
        self._at = positions(names)
        self._of = {name: models[at] for name, at in self._at.items()}  # each regressor as a linear model
        self._one = self._of["one"]
        terms = [variable.name for variable in WHEEL_CALIBRATION if wheels]
        self._wheels = np.array([self._of[name] for name in (*terms, "one")])
        self._biases = np.concatenate([self._of["gyro_bias"], self._of["accel_bias"]])
        parts = np.split(models[len(names) :], np.cumsum([*NOISES.values()])[:-1])
        self._noise = {name: part.squeeze() for name, part in zip(NOISES, parts, strict=True)}

    def learn(self, values: Array, covariance: Array) -> bool:
        """The rated scale is worth much, so it stands until a bias or the bearings refute it."""
        if self._filtered_heading:
            return False
        rated, variance, scale = self._rig.imu, covariance.diagonal(), self._at["gyro_scale"]
        self.hobby |= any(
            (values[at] ** 2 > OUT_OF_RATING**2 * (sigma**2 + variance[at])).any()
            for at, sigma in (
                (self._at["gyro_bias"], rated.gyro_bias),
                (self._at["accel_bias"], rated.accel_bias),
            )
        )
        if not self.has_wheels:  # a scale that rests on a guess at the speed is no better than that
            self.scale_error = 1.0 if self._drowned else HOBBY_SCALE * self.hobby
        self.surprise = float(values[scale] ** 2 / max(rated.gyro_scale**2 - variance[scale], 1e-30))
        before = self.refuted
        self.refuted |= self.surprise > OUT_OF_SCALE**2 or (self.hobby and self._on_trust)
        return self.refuted != before

    def prior(self) -> tuple[Array, Array]:
        mean, information = super().prior()
        if self.refuted:
            information[0, 0] = min(information[0, 0], HOBBY_SCALE**-2)
        return mean, information

    def doubted(self, covariance: Array, first: int) -> Array:
        """Add the error that a wrong scale would give, as far as the data make a wrong scale likely."""
        if self.refuted or not self._on_trust:
            return covariance
        scale, trusted = covariance[first], max(self.prior()[1][0, 0] - HOBBY_SCALE**-2, 0.0)
        kept = max(1 - trusted * scale[first], 1e-6)  # of the scale's information, without the rating
        narrowed = min(math.sqrt(ALIKE * scale[first] / kept) / HOBBY_SCALE, 1.0)
        odds = HOBBY_ODDS * narrowed * math.exp(self.surprise / (2 * ALIKE))
        return covariance + np.outer(scale, scale) * (
            trusted / kept * (ALIKE + self.surprise) * odds / (1 + odds)
        )

    def step(
        self, signals: Signals, t: float, dt: float, regressors: Array, covariance: Array
    ) -> tuple[Motion, tuple[str, ...]]:
        imu = signals.imu.step(t)
        wheels = (
            signals.wheels.step(t, dt, regressors[self._at["odometry_delay"]]) if self.has_wheels else None
        )
        degraded = ["imu gap"] * (not imu) + ["carried"] * self.carrying.step(imu, wheels, dt)
        if self.has_wheels and (not wheels or wheels.stale):
            degraded.append("odometry gap")
            wheels = wheels if wheels and wheels.still and not imu else None
        elif wheels and wheels.partial:
            wheels = None

        step = self._propagate(imu, dt, regressors, covariance) if imu else self._coast(dt)
        if self._filtered_heading:
            step.turn = signals.attitude.step(t) * self._one + STILL * math.sqrt(dt) * self._noise["yaw"]
        halted = self.slip_for and wheels and (wheels.still or self.detector.outran)
        if halted or (self.slip_for > LONG_SLIP and not self.stuck_for):
            # Perhaps it is the speed that is wrong. Doubting it lets the wheels be believed again.
            step.speed += LOST_SPEED * (1 if halted else 0.1) * math.sqrt(dt) * self._noise["doubt"]
        step.distance = (self._of["speed"] + step.speed) * (dt / 2)

        expected = self._expect(step, regressors, covariance)
        gait, slipping = self.detector.gait(imu, wheels, dt, expected), False
        if stuck := self._is_stuck(wheels if imu else None, dt, expected):
            gait = Gait.HALTED
        if "carried" in degraded:  # nothing holds but the gyro
            step.speed, step.distance, step.pseudo = REST_SPEED * self._noise["doubt"], 0 * self._one, []
        elif gait is Gait.ROLLING:
            self._level(step, regressors, abs(expected.distance) + 0.01 * dt)
            if imu and not (self.has_wheels or self._filtered_heading):
                self._cruise(step, imu, dt, regressors)
            slipping = bool(
                wheels and not self._roll(step, wheels, dt, regressors, expected if imu else None)
            )
        else:
            self._stand(step, dt, gait)
        self.slip_for = self.slip_for + dt if slipping else 0.0
        self.gripped += abs(expected.distance) * bool(wheels and not slipping)
        degraded += ["wheel slip"] * slipping + ["stuck"] * stuck

        moved = 0.0 if gait is Gait.RESTING else abs(expected.distance)
        along, across = math.sqrt(STILL**2 * dt + SKID**2 * moved) * self._noise["skid"]
        pose = arc(step.distance + along, step.turn, across, regressors, self._one)
        biases = self._biases + math.sqrt(dt) * BIAS_WALK[int(self.hobby)] * self._noise["bias"]
        outcome = [*pose, step.speed, *step.tilt, *biases]
        return condition(step.pseudo, outcome, len(regressors)), tuple(degraded)

    def _is_stuck(self, wheels: WheelStep | None, dt: float, expected: Expected) -> bool:
        """The wheels run, and an accelerometer that has proved itself feels the robot stand."""
        claimed = abs(wheels.smooth[0]) / dt if wheels else 0.0
        felt = abs(expected.distance) / dt + expected.speed_sigma
        even = abs(expected.gain) < GATE * expected.gain_sigma
        if self.stuck_for > STUCK:
            stands = bool(wheels and not wheels.still) and even
        else:
            stands = self.gripped > 1 and claimed > SPINNING and felt < claimed / 4
        self.stuck_for = self.stuck_for + dt if stands else 0.0
        return self.stuck_for > STUCK

    def _expect(self, step: Step, regressors: Array, covariance: Array) -> Expected:
        rows = np.array([step.distance, step.turn, step.speed - self._of["speed"], step.speed])
        known, noises = rows[:, : len(covariance)], rows[:, len(regressors) :]
        distance, turn, gain, _ = rows[:, : len(regressors)].dot(regressors).tolist()
        sigma = np.sqrt(np.vecdot(known.dot(covariance), known) + np.vecdot(noises, noises)).tolist()
        return Expected(distance, turn, gain, speed_sigma=sigma[3], turn_sigma=sigma[1], gain_sigma=sigma[2])

    def _level(self, step: Step, regressors: Array, distance: float) -> None:
        """The floor is level on average, which bounds the drift of the tilt."""
        if self.rolled < 1 or math.dist(regressors[self._at["tilt"]], regressors[self._at["mount"]]) < RAMP:
            slope = FLOOR_SLOPE / math.sqrt(distance)
            step.pseudo += list(step.tilt - self._of["mount"] + slope * self._noise["floor"])
            self.rolled += distance

    @property
    def _drowned(self) -> bool:
        return self.shaken_for > FIRST_IMPRESSION and self.felt < 0

    def _cruise(self, step: Step, imu: ImuStep, dt: float, regressors: Array) -> None:
        """Where shaking drowns a gentle robot's accelerations, its speed is at least modest, and lasts."""
        at_rest = regressors[self._at["accel_bias"]] + GRAVITY * regressors[self._at["tilt"]]
        self.pushed = self.pushed + (imu.velocity[:2] - (at_rest + self.pushed) * dt) / PUSH_SPAN
        self.felt += dt * float(self.pushed @ self.pushed - AUDIBLE * imu.accel_noise**2 / PUSH_SPAN)
        self.shaken_for += dt if imu.shaking > DROWNED else -dt
        if self._drowned:
            first, second = self._noise["contact"]
            step.pseudo.append(step.speed - self._of["speed"] + STEADY * math.sqrt(dt) * first)
            step.pseudo.append(step.speed + MODEST * math.sqrt(SPEED_LASTS / dt) * second)

    def _stand(self, step: Step, dt: float, gait: Gait) -> None:
        root, (first, second) = math.sqrt(dt), self._noise["contact"]
        step.pseudo.append(step.speed + REST_SPEED * first)
        if gait is Gait.RESTING:
            step.pseudo.append(step.turn + STILL / 10 * root * second)
            step.pseudo += list(step.tilt - self._of["tilt"] + REST_TILT * root * self._noise["floor"])
            step.distance, step.turn = 0 * self._one, STILL / 10 * root * self._noise["rest"]

    def _roll(
        self, step: Step, wheels: WheelStep, dt: float, regressors: Array, expected: Expected | None
    ) -> bool:
        """Hold the step to the wheels, unless they disagree with what the IMU `expected`."""
        count = len(regressors)
        along, about = wheel_noise(wheels, self._rig.odometry, dt)
        likely = None
        if expected:
            along *= GRIP
            share = 1 / (1 + (along / (expected.speed_sigma * dt)) ** 2)
            likely = expected.distance + share * (wheels.travel[0] - expected.distance)
        rolled, turned = wheel_models(wheels, self._wheels, likely)
        # Reports that lag cannot be read ahead, so the speed gained meanwhile makes up for them.
        lag = max(-regressors[self._at["odometry_delay"]], 0.0)
        rolled += lag * (step.speed - self._of["speed"] - wheels.speed_change[0] * self._one)
        if expected:
            distance, turn = float(rolled[:count].dot(regressors)), float(turned[:count].dot(regressors))
            if self.detector.slipping(dt, expected, distance, turn, along, wheels.speed_change):
                return False
        first, second = self._noise["contact"]
        step.pseudo += [step.distance - rolled + along * first, step.turn - turned + about * second]
        return True

    def _coast(self, dt: float) -> Step:
        """With no IMU, anything may have happened."""
        root, noise = math.sqrt(dt), self._noise
        speed = self._of["speed"] + LOST_SPEED * root * noise["forward"]
        tilt = self._of["tilt"] + FLOOR_SLOPE * root * noise["tilt"]
        return Step(speed, tilt, LOST_TURN * root * noise["yaw"], [])

    def _propagate(self, imu: ImuStep, dt: float, regressors: Array, covariance: Array) -> Step:
        root, rated, one, noise = math.sqrt(dt), self._rig.imu, self._one, self._noise
        of = self._of
        speed, tilt_x, tilt_y = of["speed"], of["tilt_x"], of["tilt_y"]
        accel_noise = max(imu.accel_noise, rated.accel_noise) * root
        roll_noise, pitch_noise = max(imu.tilt_noise, rated.gyro_noise) * root * noise["tilt"]
        roll, pitch, yaw = (np.array(imu.angle) - regressors[self._at["gyro_bias"]] * dt).tolist()
        up_x, up_y = (min(max(tilt, -0.3), 0.3) for tilt in regressors[self._at["mount"]].tolist())
        up_z = math.sqrt(1 - up_x**2 - up_y**2)

        cos, sin = math.cos(yaw), math.sin(yaw)
        rolled = imu.angle[0] * one - dt * of["gyro_bias_x"] + roll_noise
        pitched = imu.angle[1] * one - dt * of["gyro_bias_y"] + pitch_noise
        end_x = cos * tilt_x + sin * tilt_y + up_z * (sin / 2 * rolled - pitched)
        end_y = cos * tilt_y - sin * tilt_x + up_z * (rolled + sin / 2 * pitched)
        turn = (up_z * imu.angle[2] + up_x * roll + up_y * pitch) * one - dt * of["gyro_bias_z"]
        yaw_noise, bias = max(imu.yaw_noise, rated.gyro_noise) * root, self._at["gyro_bias_z"]
        turn += yaw_noise * noise["yaw"]
        turn += real_turn(yaw, yaw_noise, covariance[bias, bias], dt) * of["gyro_scale"]

        # Off the middle of the axle, a turn swings the IMU outwards and its start pushes it round.
        lever_x, lever_y = of["lever"] + np.outer(rated.position[:2], one)
        swing, leak = yaw**2 / dt, GRAVITY * dt / 2
        end_speed = speed + imu.velocity[0] * one - dt * of["accel_bias_x"] - leak * (tilt_x + end_x)
        end_speed += swing * lever_x + imu.spin_up * lever_y
        # A bump can only take speed away, so any other jolt is a glitch.
        now = float(regressors[self._at["speed"]])
        lost = math.copysign(min(abs(imu.jolt), abs(now)), imu.jolt) if imu.jolt * now < 0 else 0.0
        end_speed += lost * one + math.hypot(accel_noise, LEVER * swing, BUMP * lost) * noise["forward"]
        # The robot does not move sideways, so all of the sideways force is that of its turn.
        sideways = imu.velocity[1] * one - dt * of["accel_bias_y"] - leak * (tilt_y + end_y)
        sideways += swing * lever_y - imu.spin_up * lever_x
        sideways += math.hypot(accel_noise, LEVER * yaw) * noise["side"] - yaw / 2 * (speed + end_speed)
        return Step(end_speed, np.array([end_x, end_y]), turn, [sideways])
