"""The rig's corrections: how they are applied to the sensors, and how new ones are worded as keys."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np

from ....common.geometry import Array, rotation_of, wrap
from ....common.messages import Bearing, Imu, Odometry
from ....common.rig import Rig
from .bearing_checks import Layout, moved_cables, orders, turn_between

Cures = dict[str, Any]  # values of rig keys, such as "imu.turn"
ASKEW = math.radians(15)  # an array turned by less is learned without a word


def cured(rig: Rig, cures: Cures) -> Rig:
    for key, value in cures.items():
        section, name = key.split(".")
        rig = rig.model_copy(update={section: getattr(rig, section).model_copy(update={name: value})})
    return rig


def stated(rig: Rig, key: str) -> Any:
    section, name = key.split(".")
    return getattr(getattr(rig, section), name)


class Corrections:
    """The array's turn is not applied here, since it is part of the array's pose."""

    def __init__(self, rig: Rig) -> None:
        turn, gain = rotation_of(rig.imu.turn).T, rig.imu.gyro_gain
        self._imu = np.eye(7)
        self._imu[1:4, 1:4], self._imu[4:, 4:] = turn, turn * [abs(gain), abs(gain), gain]
        self._turned = any(rig.imu.turn) or gain != 1
        self._wheels, self._array = np.array([1, rig.odometry.speed_gain, rig.odometry.turn_gain]), rig.array

    def imu(self, samples: Array) -> Array:
        # Not a matrix product, whose rounding depends on how many samples come at once.
        return (samples[:, :7, None] * self._imu).sum(axis=1) if self._turned else samples[:, :7]

    def wheels(self, samples: Array) -> Array:
        return samples[:, :3] * self._wheels

    def apply(self, message: Any, hindsight: bool = False) -> Any:
        """Only with `hindsight` can a late bearing be used when it was really measured."""
        if isinstance(message, Imu):
            return Imu(message.t, self.imu(message.samples))
        if isinstance(message, Odometry):
            return Odometry(message.t, self.wheels(message.samples))
        if isinstance(message, Bearing) and ((delay := self._array.delay) or self._array.clockwise):
            t = message.t - (delay if hindsight or delay < 0 else 0.0)
            angle = -message.bearing if self._array.clockwise else message.bearing
            return replace(message, t=t, measured=message.measured - delay, bearing=angle)
        return message


def turn_imu(rig: Rig, further: Array) -> Cures:
    matrix = further @ rotation_of(rig.imu.turn)
    # By hand, since a pitch of a quarter turn is common and makes the library warn.
    pitch = math.asin(np.clip(-matrix[2, 0], -1, 1))
    roll, yaw = math.atan2(matrix[2, 1], matrix[2, 2]), math.atan2(matrix[1, 0], matrix[0, 0])
    if abs(matrix[2, 0]) > 1 - 1e-9:
        roll, yaw = 0.0, math.atan2(-matrix[0, 1], matrix[1, 1])
    return {"imu.turn": tuple(round(angle, 4) + 0.0 for angle in (roll, pitch, yaw))}


def read_array(given: Rig, layout: Layout, turn: float) -> Cures:
    """The fewest changes to the given rig that make its array this layout at this turn."""
    array = given.array

    def turned(angle: float) -> float:
        return round(wrap(angle), 4) if abs(wrap(angle - array.turn)) > ASKEW else array.turn

    if layout.antennas is None:
        return {"array.clockwise": layout.sign < 0, "array.turn": turned(turn)}
    antennas, ways = np.array(array.antennas) @ [1, 1j], []
    for (mirrors, places), order in itertools.product(
        enumerate((antennas, antennas.conj())), orders(len(antennas))
    ):
        if (further := turn_between(places[order], layout.antennas)) is not None:
            angle, moved = turned(turn + further), moved_cables(order)
            cost = 1.1 * mirrors + bool(moved) + 0.01 * moved + 0.9 * (angle != array.turn)
            ways.append((cost, angle, tuple((place.real, place.imag) for place in places[order].tolist())))
    _, angle, listed = min(ways)
    return {"array.antennas": listed, "array.turn": angle}


def simplest(
    given: Rig, rig: Rig, layout: Layout, turn: float, sensors: frozenset[str], forward: bool
) -> Cures:
    """The cure for bearings that fit `rig`'s motion when read with this layout and turn.

    No sensor can tell a robot from its mirror image, or from one that is back to front. Of those four, the
    one that takes the fewest mistakes is chosen; driving mostly backward counts as one. `sensors` names
    "accelerometer" only if that has shown which way the IMU faces.
    """
    ways: list[tuple[float, int, Cures]] = []
    for mirrored, reversed_ in itertools.product((False, True), repeat=2):
        seen, angle = layout, turn + math.pi * reversed_
        cures: Cures = {}
        if mirrored:
            seen, angle = Layout(None if seen.antennas is None else seen.antennas.conj(), -seen.sign), -angle
            cures |= {"imu.gyro_gain": -rig.imu.gyro_gain} if "imu" in sensors else {}
            cures |= {"odometry.turn_gain": -rig.odometry.turn_gain} if "odometry" in sensors else {}
        if reversed_:
            cures |= {"odometry.speed_gain": -rig.odometry.speed_gain} if "odometry" in sensors else {}
            cures |= turn_imu(rig, rotation_of((0, 0, math.pi))) if "accelerometer" in sensors else {}
        cures |= read_array(given, seen, angle)
        ways.append((_mistakes(given, cured(rig, cures)) + 1.2 * (forward == reversed_), len(ways), cures))
    return min(ways)[-1]


def _mistakes(given: Rig, rig: Rig) -> float:
    gains = ("imu.gyro_gain", "odometry.speed_gain", "odometry.turn_gain")
    array = [
        stated(rig, key) != stated(given, key) for key in ("array.antennas", "array.clockwise", "array.turn")
    ]
    signs = sum(stated(rig, key) * stated(given, key) < 0 for key in gains)
    return 1.05 * signs + sum(array) + (imu_angle(given, rig) > 1)


def imu_angle(given: Rig, rig: Rig) -> float:
    """Between the IMU of one rig and that of the other."""
    if given.imu.turn == rig.imu.turn:
        return 0.0
    trace = np.vdot(rotation_of(given.imu.turn), rotation_of(rig.imu.turn))
    return math.acos(np.clip((trace - 1) / 2, -1, 1))
