"""The live pose: a Kalman filter that carries the window's answer forward to the next solve.

It allows for the doubt of the landmarks but leaves their correction to the window (a Schmidt filter).
So a bearing costs time in proportion to their number, and not to its square.
"""

import numpy as np

from ....common.geometry import Array
from ..backend.window import Window
from ..factors.angle import angle_residual
from ..factors.observation import ObservationFactor, sensor_poses
from ..factors.preintegration import Motion, carried, cholesky, identity, pose_jacobians, whiten
from ..state import POSE

GATE = 3.5  # standard deviations within which a surprising bearing may be a loop closing
ONE = np.ones(1)


class LiveFilter:
    """Its variables are the present state and the calibrations."""

    def __init__(self, window: Window) -> None:
        self._window, self.graph = window, window.graph
        self.mean = np.zeros(self.graph.size + self.graph.array_columns[-1] + 1)
        self.covariance = window.covariance[: len(self.mean)].copy()  # with themselves, then the landmarks

    def restart(self) -> None:
        graph = self.graph
        self.mean = np.concatenate([graph.states[-1], graph.static[: graph.array_columns[-1] + 1]])
        self.covariance = self._window.covariance[: len(self.mean)].copy()

    def untie(self) -> None:
        """Forget the correlations with the landmarks, whose covariance has been worked out anew."""
        self.covariance[:, len(self.mean) :] = 0

    @property
    def regressors(self) -> Array:
        return np.concatenate((self.mean[POSE : self.graph.size + self.graph.calibrations], ONE))

    def predict(self, motion: Motion) -> Array:
        """Returns the step taken, in the frame of the pose before it."""
        size, end = self.graph.size, self.graph.size + self.graph.calibrations
        if len(motion.pseudo):
            jacobian = motion.pseudo[:, :-1]
            cross = jacobian.dot(self.covariance[POSE:end])
            self._correct(cross, cross[:, POSE:end].dot(jacobian.T), motion.pseudo.dot(self.regressors))
        mean, covariance, outcome = self.mean, self.covariance, motion.gain.dot(self.regressors)
        rotation, by_pose = pose_jacobians(mean[2], outcome, size)
        jacobian = np.concatenate((by_pose[:, :POSE], rotation.dot(motion.gain)[:, :-1]), axis=1)
        mean[POSE:size] = 0
        mean[:size] += rotation.dot(outcome)
        rows = jacobian.dot(covariance[:end])
        own = rows[:, :end].dot(jacobian.T) + carried(rotation, motion.covariance)
        covariance[:size], covariance[:, :size] = rows, rows[:, : len(mean)].T
        covariance[:size, :size] = (own + own.T) * 0.5
        return outcome[:POSE]

    def observe(self, factor: ObservationFactor, observations: Array, offsets: Array) -> Array:
        """Use observations of landmarks, made at `offsets` from the present pose. Returns their `slack`."""
        graph, count = self.graph, len(self.mean)
        columns = graph.columns[observations["landmark"], : factor.size]
        landmarks, at = graph.static[columns], graph.slots[columns]
        poses = sensor_poses(self.mean[:POSE], offsets, observations, self.mean[-2:])
        awake, at = at.min(axis=1) >= 0, graph.size + at
        slack = np.zeros(len(at))
        if factor is graph.factor and graph.factor.uses_slack:
            slack = observations["slack"] = self._slack(observations, poses, landmarks, at[:, :2], awake)
        if not awake.all():
            observations, poses, landmarks, at = (
                each[awake] for each in (observations, poses, landmarks, at)
            )
        if not len(at):
            return slack

        rows = factor.linearise(observations, poses, landmarks).stacked(
            poses, self.mean, observations["by_array"]
        )
        by_landmark, rows = rows[POSE + 2 : -1].T, rows.T.reshape(-1, len(rows))
        by_own = np.zeros((len(rows), count))
        by_own[:, :POSE], by_own[:, -2:] = rows[:, :POSE], rows[:, POSE : POSE + 2]
        held = self._window.covariance.take(at, axis=0)
        held[:, :, :count] = self.covariance.T[at]
        cross = by_own.dot(self.covariance) + (by_landmark @ held).reshape(len(rows), -1)
        spread = by_own.dot(cross[:, :count].T) + (by_landmark @ cross.T[at]).reshape(len(rows), -1)
        self._correct(cross, spread, rows[:, -1])
        return slack

    def _slack(self, observations: Array, poses: Array, landmarks: Array, at: Array, awake: Array) -> Array:
        """How uncertain each predicted angle was, if that accounts for the measured one."""
        ray = landmarks[:, :2] - poses[:, :2]
        by_place = ray[:, ::-1] * [-1, 1] / np.maximum(np.vecdot(ray, ray), 0.01)[:, None]
        by_pose = np.concatenate([-by_place, np.full((len(ray), 1), -1.0)], axis=1)
        own = self._window.covariance[at[:, :, None], at[:, None]]
        if not awake.all():
            own[~awake] = self._window.marginals[observations["landmark"][~awake], :2, :2]
        from_pose = by_pose @ self.covariance[:POSE]
        apart = np.vecdot(from_pose[:, :POSE], by_pose) + np.einsum("ni,nij,nj->n", by_place, own, by_place)
        tied = 2 * np.vecdot(from_pose[np.arange(len(at))[:, None], at], by_place)
        slack = apart + np.where(awake, tied, apart)  # until it wakes, assume the worst correlation
        return slack * (angle_residual(observations, poses, landmarks) ** 2 < GATE**2 * slack)

    def _correct(self, cross: Array, spread: Array, residual: Array) -> None:
        """`spread` is the covariance of what was predicted, and `cross` that with all variables."""
        factor = cholesky(spread + identity(len(spread)))
        cross = whiten(factor, cross)
        own = cross[:, : len(self.mean)]
        self.mean -= whiten(factor, residual).dot(own)
        self.covariance -= own.T.dot(cross)
