"""Runs the cross-checks now and then, and turns what they find into cures for the rig."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from ....common.geometry import GRAVITY, Array, between, rotation_of, wrap
from ....common.rig import Rig
from ..frontend.frontend import Frontend
from ..state import WHEEL_DOUBT
from . import bearing_checks
from .bearing_checks import TURNS, Layout, support
from .cures import ASKEW, Corrections, Cures, cured, imu_angle, simplest, stated, turn_imu
from .history import History
from .motion_checks import acceleration_ratio, turn_ratio
from .timing_checks import full_turn, likely_delays
from .track import STEP, Track

Learned = dict[str, tuple[float, float]]  # the smoother's calibration: value and sigma

SPAN, FINAL_SPAN = 240.0, 900.0  # s that are looked at
SOONEST, LATEST = 1.0, 30.0  # s between audits, which grow apart as the drive goes on
FIRST_SEARCH = 12.0  # s of motion
MOST_CURES = 16  # in one run, since each costs a pass over the drive
# Nats by which another reading of the bearings must beat the present one, and every third. On sound
# recordings and simulated drives a false one gained 15 at most, and then led by under 2.
GAIN, LEAD = 18.0, 8.0
TILTED, TWISTED = 0.25, 0.09  # rad of the IMU's tilt and yaw that the smoother cannot absorb
# m/s^2 that the accelerometer may miss the wheels by. Simulated ones on a level floor miss by 0.003 at
# most, and those of real robots, which only did harm, by 0.017 or more.
EARNED = 0.009
SLOW_IMU = 15.0  # Hz
GYRO_FAULT, WHEEL_FAULT, TURN_FAULT, DELAY_FAULT = 0.05, 0.06, 0.15, 0.25  # the smoother learns lesser ones
NO_TURN = 0.05  # rad
TURN_GAINS = (0.5, 2 / 3, 1.5, 2.0)


class Auditor:
    def __init__(self, rig: Rig, sensors: Collection[str], history: History) -> None:
        self._given, self._sensors, self._history = rig, frozenset(sensors), history
        self.cures: Cures = {}
        self.revisions = 0
        self.seen: dict[str, float] = {}  # faults that no key cures, and a figure for each
        self.scale = (1.0, WHEEL_DOUBT)  # of the wheels' distances, and its sigma
        self.start: float | None = None
        self.audited, self.due, self.moved, self.searched = -math.inf, -math.inf, 0.0, 0.0
        self.confirmed = False  # whether the bearings fit better as they are read than in any other way
        self.spun = False  # whether a spin has measured the gyro
        self.facing = False  # whether the accelerometer has shown which way the IMU faces

    @property
    def rig(self) -> Rig:
        return cured(self._given, self.cures)

    def audit(self, t: float, frontend: Frontend, calibration: Callable[[], Learned], final: bool) -> bool:
        """Check the drive up to t, if that is due. True if the cures have changed."""
        if self.start is None:
            self.start, self.audited, self.due = t, t, t + SOONEST
        if (t < self.due and not final) or self.revisions >= MOST_CURES:
            return False
        trail, motion = frontend.trail.rows, frontend.motion
        reckons = motion.has_wheels or not motion.scale_error  # a poor IMU alone gives no path to go by
        before, start = self.cures, max(t - (FINAL_SPAN if final else SPAN), self.start)
        track = self._track(start, t, trail, learned := calibration())
        self.moved += STEP * int(track.moving[track.t[1:] > self.audited].sum())
        self.audited, self.due = t, t + min(max(self.moved / 8, SOONEST), LATEST)
        checks = [self._gravity, self._turns, self._accelerations, self._spin]
        if (
            reckons
            and self.moved >= FIRST_SEARCH
            and (final or (not self.confirmed and self.moved > 1.15 * self.searched))
        ):
            self.searched = self.moved
            checks.append(self._bearings)
        for check in checks:
            if self._adopt(check(track)):
                if "odometry" not in self._sensors:  # the track is the smoother's, which must start again
                    break
                track = self._track(start, t, trail, learned)
        self._note_silent_wheels(track)
        if self.cures == before and reckons:
            self._adopt(self._outgrown(learned, track))
        motion.rescale(*self.scale)
        if changed := self.cures != before:
            self.revisions, self.confirmed = self.revisions + 1, False
        return changed

    def _adopt(self, cures: Cures) -> bool:
        plain = {
            key: value.item() if isinstance(value, np.generic) else value for key, value in cures.items()
        }
        before, merged = self.cures, self.cures | plain
        self.cures = {key: value for key, value in merged.items() if value != stated(self._given, key)}
        if imu_angle(self._given, self.rig) < TWISTED:
            self.cures.pop("imu.turn", None)
        if abs(wrap(self.rig.array.turn - self._given.array.turn)) < ASKEW / 2:
            self.cures.pop("array.turn", None)
        return self.cures != before

    def _track(self, start: float, end: float, trail: Array, learned: Learned) -> Track:
        corrections, history = Corrections(self.rig), self._history
        imu, wheels = history.imu.between(start - 1, end), history.wheels.between(start - 2, end)
        track = Track.of(corrections.imu(imu), corrections.wheels(wheels), start, end)
        if len(imu) > 10:
            self._note("imu-slow", rate := 1 / float(np.median(np.diff(imu[:, 0]))), rate < SLOW_IMU)
        if "odometry" in self._sensors:
            return track
        driven = np.r_[0, np.cumsum(between(trail["pose"][:-1], trail["pose"][1:])[:, 0])]
        gyro = track.gyro - [0, 0, learned.get("gyro_bias_z", (0.0,))[0]]
        return replace(track, speed=np.diff(np.interp(track.t, trail["t"], driven)) / STEP, gyro=gyro)

    def _note(self, fault: str, figure: float, stands: bool) -> None:
        self.seen = {name: value for name, value in self.seen.items() if name != fault}
        self.seen |= {fault: float(figure)} if stands else {}

    def _heard(self, track: Track) -> Array:
        """The bearings that had come by the track's end, on the motion's clock as far as that is known."""
        table = self._history.bearings
        rows = table.rows[table.index(track.t[0]) : table.index(track.t[-1])].copy()
        rows["measured"] -= self.rig.array.delay
        return rows[rows["channel"] > 0] if rows["coherence"].shape[1] else rows

    def _note_silent_wheels(self, track: Track) -> None:
        still = np.isfinite(track.speed).any() and not np.nan_to_num([track.speed, track.wheel_rate]).any()
        silent = "odometry" in self._sensors and still and track.t[0] < (self.start or 0) + 1
        self._note("no-speeds", 0, bool(silent) and bearing_checks.wander(self._heard(track)))

    def _gravity(self, track: Track) -> Cures:
        if (known := np.isfinite(track.accel[:, 0])).sum() < 0.5 / STEP:
            return {}
        up = np.median(track.accel[known], axis=0)
        size = float(np.linalg.norm(up))
        self._note("imu-units", size, abs(size / GRAVITY - 1) > 0.25)
        if size < GRAVITY / 20 or up[2] > size * math.cos(TILTED):
            return {}
        axis = np.sign(up) * (abs(up) > size * math.cos(TILTED / 2))  # most IMUs are mounted squarely
        up = axis if axis.any() else up / size
        if up[2] == -1:
            return turn_imu(self.rig, rotation_of((math.pi, 0, 0)))
        towards = rotation_of((0, 0, math.atan2(up[1], up[0])))  # so that it is tipped the shortest way
        return turn_imu(self.rig, towards @ rotation_of((0, -math.acos(up[2]), 0)) @ towards.T)

    def _turns(self, track: Track) -> Cures:
        """The gyro is believed, except as to sign and units, until the bearings say otherwise."""
        if not (ratio := turn_ratio(track)) or ratio.explained < 0.7:
            return {}
        rig, gain = self.rig, float(ratio.value.real)
        if abs(gain) > 20:
            return {"imu.gyro_gain": math.radians(rig.imu.gyro_gain)}
        if gain < 0:
            as_gyro, as_wheels = acceleration_ratio(track), acceleration_ratio(track, -1)
            if as_gyro and as_wheels and as_gyro.residual < 0.7 * as_wheels.residual:
                return {"odometry.turn_gain": -rig.odometry.turn_gain}
            return {"imu.gyro_gain": -rig.imu.gyro_gain}
        given = math.copysign(self._given.odometry.turn_gain, rig.odometry.turn_gain)
        if abs((whole := gain * rig.odometry.turn_gain) / given - 1) < TURN_FAULT / 2:
            return {"odometry.turn_gain": given}
        return {"odometry.turn_gain": round(whole, 3)} if ratio.differs(TURN_FAULT) else {}

    def _accelerations(self, track: Track) -> Cures:
        if "odometry" not in self._sensors:
            return {}
        rig, ratio = self.rig, acceleration_ratio(track)
        # Wheels that turn wrongly have the wrong track or the wrong size, and the second would scale the map.
        doubt = max(WHEEL_DOUBT, abs(abs(rig.odometry.turn_gain / self._given.odometry.turn_gain) - 1) / 3)
        self.scale = (1.0, doubt)
        if self.seen.keys() & {"imu-slow", "imu-units"}:
            return {"imu.gyro_only": True}
        if not ratio:
            return {}
        earned = ratio.residual < (EARNED / 2 if rig.imu.gyro_only else EARNED)
        cures: Cures = {"imu.gyro_only": self._given.imu.gyro_only or not earned}
        size, angle = abs(ratio.value), float(np.angle(ratio.value))
        if ratio.explained < 0.6 or ratio.sigma > size / 6:
            return cures
        self.facing, gain = True, rig.odometry.speed_gain
        if abs(angle) > math.pi - ASKEW and np.nansum(track.speed) < 0:
            gain = -gain
        elif abs(angle) > max(TWISTED if earned else ASKEW, 4 * ratio.sigma / size):
            square = round(angle / (math.pi / 2)) * math.pi / 2
            angle = square if abs(angle - square) < max(3 * ratio.sigma / size, 0.02) else angle
            cures |= turn_imu(rig, rotation_of((0, 0, -angle)))
        likeliest = size / math.sqrt(ratio.explained)
        if ratio.differs(WHEEL_FAULT if earned else TURN_FAULT):
            gain = round(gain * likeliest, 3)
        elif (sigma := math.hypot(ratio.sigma, likeliest - size)) < 2 * WHEEL_DOUBT:
            share = doubt**2 / (doubt**2 + sigma**2)
            self.scale = (1 + share * (size - 1), max(sigma * math.sqrt(share), WHEEL_DOUBT))
        return cures | {"odometry.speed_gain": gain}

    def _spin(self, track: Track) -> Cures:
        spun = "imu" in self._sensors and abs(track.rate[-10:]).max() < 0.1  # and the spin is over
        if not spun or self.spun or not (measured := full_turn(self._heard(track), track)):
            return {}
        gain, sigma = measured
        if sigma > 0.01:
            return {}
        cures = self._scale_turns(gain, max(sigma, 0.001)) if abs(gain - 1) > 0.002 + 3 * sigma else {}
        self.spun = True
        return cures

    def _scale_turns(self, gain: float, sigma: float) -> Cures:
        if "imu" not in self._sensors:
            return {"odometry.turn_gain": round(self.rig.odometry.turn_gain * gain, 3)}
        if self.spun:  # nothing measures it better
            return {}
        return {"imu.gyro_gain": round(self.rig.imu.gyro_gain * gain, 4), "imu.gyro_scale": round(sigma, 4)}

    def _bearings(self, track: Track) -> Cures:
        rig, heard = self.rig, self._heard(track)
        present = Layout(None, -1 if rig.array.clockwise else 1)
        if heard["coherence"].shape[1]:
            present = Layout(np.array(rig.array.antennas) @ [1, 1j])
        layouts, near = bearing_checks.layouts(present), abs(wrap(TURNS - rig.array.turn)) < ASKEW

        def sampled(delay: float) -> list[Array]:
            times = heard["measured"], heard["measured"] - delay
            used = track.covers(times[0]) & track.covers(times[1]) & track.moves(times[1])
            return bearing_checks.stretches(heard[used])

        def fit(sample: Array, delay: float = 0.0, gain: float = 1.0) -> Array:
            return support(sample, track.poses(sample["measured"] - delay, gain), [present])

        def best(supports: Iterable[Array]) -> float:
            return float(sum((each[0] for each in supports), np.zeros(len(TURNS)))[near].max())

        def if_late(delay: float) -> float:
            """How much better the bearings fit when they are taken to be late."""
            later = sampled(delay)
            return best(fit(each, delay) for each in later) - best(map(fit, later))

        def if_scaled(gain: float) -> float:
            """The same when the turns are scaled, which does nothing to a straight stretch."""
            return best(
                fit(each, gain=gain) if np.ptp(path[:, 2]) > NO_TURN else own
                for each, path, own in zip(samples, paths, supports, strict=True)
            ) - best(supports)

        samples = sampled(0.0)
        paths = [track.poses(each["measured"]) for each in samples]
        supports = [support(each, path, layouts) for each, path in zip(samples, paths, strict=True)]
        scores = sum(supports, np.zeros((len(layouts), len(TURNS))))
        layout, turn = np.unravel_index(scores.argmax(), scores.shape)
        rivals = scores.copy()
        rivals[layout, abs(wrap(TURNS - TURNS[turn])) < 2 * ASKEW] = -np.inf
        gained, leads = float(scores.max() - scores[0, near].max()), scores.max() - rivals.max() > LEAD

        ways: list[tuple[float, Cures]] = [(GAIN, {})]
        if leads:
            sensors = self._sensors | (
                {"accelerometer"} if self.facing or "odometry" not in self._sensors else set()
            )
            forward = bool(np.nansum(track.speed) >= 0)
            ways.append((gained, simplest(self._given, rig, layouts[layout], TURNS[turn], sensors, forward)))
        for delay in likely_delays(heard, track):
            if abs(delay) > 2 * DELAY_FAULT:  # the turns have voted for it already
                ways.append(
                    (if_late(delay) + GAIN - LEAD, {"array.delay": round(rig.array.delay + delay, 2)})
                )
        alone = not self._sensors >= {"imu", "odometry"} and not (leads and gained < 1)
        for gain in TURN_GAINS if alone else [self._wheels_over_gyro(track)]:
            if abs(gain - 1) > 2 * GYRO_FAULT:
                ways.append((if_scaled(gain), self._scale_turns(float(gain), 0.05)))
        cures = max(ways, key=lambda way: way[0])[1]
        self.confirmed = not cures and gained < 1 and scores.max() - rivals.max() > 3 * LEAD
        return cures

    def _wheels_over_gyro(self, track: Track) -> float:
        """The turns of the wheels as the rig has them, over those of the gyro as it is now taken."""
        ratio = turn_ratio(track)
        return (
            abs(self._given.odometry.turn_gain / self.rig.odometry.turn_gain / ratio.value) if ratio else 1.0
        )

    def _outgrown(self, learned: Learned, track: Track) -> Cures:
        """What the smoother has learned to be too far off for its priors and its linearisation."""

        def beyond(name: str, limit: float) -> float:
            value, sigma = learned.get(name, (0.0, 0.0))
            return value if abs(value) > max(limit, 5 * sigma) else 0.0

        rig = self.rig
        if turn := beyond("array_turn", ASKEW):
            return {"array.turn": round(wrap(rig.array.turn + turn), 4)}
        if delay := beyond("bearing_delay", DELAY_FAULT):
            return {"array.delay": round(rig.array.delay + delay, 2)}
        name, limit = ("gyro_scale", GYRO_FAULT) if "imu" in self._sensors else ("turn_scale", TURN_FAULT)
        error, both = beyond(name, limit), self._sensors >= {"imu", "odometry"}
        # Where the wheels side with the gyro, they outvote the bearings.
        if error and (not both or (self._wheels_over_gyro(track) - 1) / error > 0.65):
            return self._scale_turns(1 + error, abs(error) / 5)
        return {}

    def refined(self, learned: Learned) -> Cures:
        """The cures, with what the smoother has since learned on top of them."""
        cures = dict(self.cures)
        for key, name in (("array.turn", "array_turn"), ("array.delay", "bearing_delay")):
            if key in cures:
                cures[key] = round(cures[key] + learned[name][0], 3)
        if "imu" not in self._sensors and abs(cures.get("odometry.turn_gain", 1)) != 1:
            cures["odometry.turn_gain"] = round(
                cures["odometry.turn_gain"] * (1 + learned["turn_scale"][0]), 3
            )
        if "imu.gyro_scale" in cures:
            error, sigma = learned["gyro_scale"]
            cures["imu.gyro_gain"] = round(self.rig.imu.gyro_gain * (1 + error), 4)
            cures["imu.gyro_scale"] = round(sigma + 0.001, 4)
        return cures
