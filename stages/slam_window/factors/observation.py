"""What the graph needs of a measurement between the robot and a tag, and of a bearing in particular."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ....common.geometry import Array, compose
from ....common.messages import Bearing

Fields = list[tuple[Any, ...]]  # of a numpy record

# An observation is a record of these fields and its factor's own.
OBSERVATION: Fields = [
    ("t", "f8"),
    ("tag", "i4"),
    ("keyframe", "i4"),
    ("offset", "f8", 3),  # the sensor's pose in the keyframe's frame
    ("by_array", "f8", (3, 2)),  # how that pose moves, in its own frame, with the array's calibration
    ("weight", "f8"),  # below 1 where it repeats the observation before it
    ("landmark", "i4"),  # -1 until its tag has a place
    ("slack", "f8"),  # variance of the predicted value, while the observation is new
]
NEAREST = 0.1  # m; a bearing from closer means nothing
PLACE_SIGMA = 5.0  # m; holds a tag only where its bearings do not


@dataclass(frozen=True, slots=True)
class Linearised:
    """Whitened residuals of each observation and their Jacobians by the landmark.

    A landmark starts with x and y. By the sensor's position the Jacobian is minus those two columns.
    """

    residual: Array  # (observations, rows)
    by_landmark: Array  # (observations, rows, the factor's size)
    by_heading: Array  # (observations, rows)
    cost: Array  # (observations,), the negative log likelihood

    def by_pose(self, lever: Array) -> Array:
        """The Jacobian by a pose that carries the sensor at `lever`, given in world axes."""
        by_position = -self.by_landmark[:, :, :2]
        swing = by_position[:, :, 1] * lever[:, :1] - by_position[:, :, 0] * lever[:, 1:]
        return np.concatenate([by_position, (self.by_heading + swing)[:, :, None]], axis=2)

    def stacked(self, poses: Array, carriers: Array, by_array: Array) -> Array:
        """The Jacobians and the residual, as (columns, rows, observations), since a long last axis is quick.

        Three columns are by the pose that carries the sensor, two by the array's calibration, the next by
        the landmark, and the last is the residual.
        """
        count, rows, size = self.by_landmark.shape
        stack = np.empty((size + 6, rows, count))
        stack[5:-1], stack[-1] = self.by_landmark.T, self.residual.T
        x, y, turn = np.negative(stack[5], stack[0]), np.negative(stack[6], stack[1]), self.by_heading.T
        east, north, heading = poses.T
        stack[2] = turn + y * (east - carriers[..., 0]) - x * (north - carriers[..., 1])
        cos, sin, moves = np.cos(heading), np.sin(heading), by_array.transpose(1, 2, 0)[:, :, None].copy()
        stack[3:5] = (cos * x + sin * y) * moves[0] + (cos * y - sin * x) * moves[1] + turn * moves[2]
        return stack


@dataclass(frozen=True, slots=True)
class Guess:
    """A landmark and the standard deviations of a prior about `mean`, at a cost in nats."""

    landmark: Array
    mean: Array
    sigma: Array
    penalty: float = 0.0
    shares: bool = False  # whether its channel's parameters are those that another tag has already


class ObservationFactor(Protocol):
    fields: Fields
    size: int  # how many of a landmark's parameters it depends on

    def linearise(self, observations: Array, poses: Array, landmarks: Array) -> Linearised: ...


class BearingFactor(ObservationFactor, Protocol):
    """The one factor of a graph that defines its landmarks, and can find them from nothing."""

    own: int  # of a landmark's parameters are the tag's; the rest belong to its channel
    repeat_length: float  # m of travel over which errors stay alike
    uses_slack: bool
    caution: float  # by which the scatter between stretches of the drive is multiplied
    parallax: float  # rad: the spread of directions that a place needs

    def evidence(self, bearing: Bearing, observation: Array) -> bool:
        """Fill in an observation's own fields, or return False if the bearing has nothing for them."""
        ...

    def agreement(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        """Of each observation with its landmark: 1 when perfect, and 0 on average by chance."""
        ...

    def misfit(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        """How much worse its landmark explains each observation than a direction could: 0 at best."""
        ...

    def guesses(self, observations: Array, poses: Array, cells: Array, shared: Array | None) -> list[Guess]:
        """The places on a grid of (rows, columns, 2) that best explain one tag's observations.

        Each row has one x, and each column one y.
        `shared` is the estimate of its channel's parameters, if another tag has given one.
        """
        ...

    def place(self, tag: int, xy: Array, shared: Array | None = None) -> Guess:
        """The landmark of a tag whose position is given."""
        ...

    def loosen(self, observations: Array) -> Array:
        """The observations as they count when the poses are held fixed but are not exact."""
        return observations

    def adapt(self, observations: Array, poses: Array, landmarks: Array) -> None:
        """Learn what the residuals say about the sensor."""
        return None

    def bearings(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        """The angles that were measured, in the light of what has been learned about the sensor."""
        return observations["angle"]

    def channel(self, tag: int) -> int | None:
        """None where a channel has no parameters."""
        return None


def sensor_poses(carriers: Array, offsets: Array, observations: Array, calibration: Array) -> Array:
    """At `offsets` from the poses that carry the sensor, and corrected by the array's calibration."""
    (turn, delay), (by_turn, by_delay) = calibration.tolist(), observations["by_array"].T
    return compose(compose(carriers, offsets), (by_turn.copy() * turn + by_delay.copy() * delay).T)


def peaks(score: Array, count: int) -> list[tuple[int, int]]:
    """The highest local maxima of a grid."""
    around = np.full((len(score) + 2, score.shape[1] + 2), -np.inf)
    around[1:-1, 1:-1] = score
    for _ in range(2):
        around = np.maximum(np.maximum(around[:-2], around[2:]), around[1:-1]).T
    rows, columns = np.nonzero(score >= around)
    best = np.argsort(-score[rows, columns], kind="stable")[:count]
    return list(zip(rows[best].tolist(), columns[best].tolist(), strict=True))
