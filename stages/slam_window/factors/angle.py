"""A bearing that is one angle: the robust counterpart of the paper's eq. 9. A landmark is x and y, in m.

residual = (atan2(tag - array) - heading - measured angle) / sigma, under a Cauchy kernel
"""

import math

import numpy as np

from ....common.geometry import Array
from ....common.messages import Bearing
from .observation import NEAREST, PLACE_SIGMA, BearingFactor, Fields, Guess, Linearised, peaks

CAUCHY = 2.5  # standard deviations at which a residual has half its weight: about 95% efficient
POSE_SLACK = 0.03  # rad by which fixed poses may be off
ANGLE: Fields = [("angle", "f8"), ("sigma", "f8")]


def angle_residual(observations: Array, poses: Array, landmarks: Array) -> Array:
    direction = np.arctan2(landmarks[..., 1] - poses[:, 1], landmarks[..., 0] - poses[:, 0])
    error = direction - poses[:, 2] - observations["angle"]
    return error - math.tau * np.rint(error / math.tau)  # several times as quick as a remainder


class AngleFactor(BearingFactor):
    fields = ANGLE
    size = own = 2
    repeat_length = 0.005
    uses_slack = True
    caution = 1.5
    parallax = 0.06

    def evidence(self, bearing: Bearing, observation: Array) -> bool:
        observation["angle"], observation["sigma"] = bearing.bearing, bearing.sigma
        return True

    def linearise(self, observations: Array, poses: Array, landmarks: Array) -> Linearised:
        east, north = landmarks[:, 0] - poses[:, 0], landmarks[:, 1] - poses[:, 1]
        error, variance = angle_residual(observations, poses, landmarks), observations["sigma"] ** 2
        # A tag met again after a long drift is far from its prediction without being an outlier.
        scale = CAUCHY**2 * (variance + observations["slack"])
        ratio, weight = error**2 / scale, observations["weight"] / variance
        root = np.sqrt(weight / (1 + ratio))
        across = np.array([-north, east]) * (root / np.maximum(east * east + north * north, NEAREST**2))
        cost = weight * scale / 2 * np.log1p(ratio)
        return Linearised((root * error)[:, None], across.T[:, None], -root[:, None], cost)

    def agreement(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        error = angle_residual(observations, poses, landmarks)
        return np.exp(-0.5 * error**2 / (observations["sigma"] ** 2 + POSE_SLACK**2))

    def misfit(self, observations: Array, poses: Array, landmarks: Array) -> Array:
        error = angle_residual(observations, poses, landmarks)
        return np.log1p(error**2 / (CAUCHY**2 * (observations["sigma"] ** 2 + POSE_SLACK**2))) / 2

    def guesses(self, observations: Array, poses: Array, cells: Array, shared: Array | None) -> list[Guess]:
        east = (cells[:, 0, 0] - poses[:, :1]).astype("f4")[:, :, None]
        north = (cells[0, :, 1] - poses[:, 1:2]).astype("f4")[:, None]
        turns = np.arctan2(north, east).reshape(len(poses), -1) / np.float32(math.tau)
        turns -= ((poses[:, 2] + observations["angle"]) / math.tau % 1).astype("f4")[:, None]
        variance = observations["sigma"] ** 2 + 0.05**2  # no sharper than the grid
        ratio = (turns - np.rint(turns)) ** 2 * (math.tau**2 / CAUCHY**2 / variance).astype("f4")[:, None]
        score = -(observations["weight"].astype("f4") @ np.log(1 + ratio)).reshape(cells.shape[:2])
        return [self.place(0, cells[peak]) for peak in peaks(score, 4)]

    def place(self, tag: int, xy: Array, shared: Array | None = None) -> Guess:
        return Guess(xy, xy, np.full(2, PLACE_SIGMA))

    def loosen(self, observations: Array) -> Array:
        loose = observations.copy()
        loose["sigma"] = np.hypot(loose["sigma"], POSE_SLACK)
        return loose
