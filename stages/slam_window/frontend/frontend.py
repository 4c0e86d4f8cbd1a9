"""What happens between two keyframes: motion is preintegrated, and observations gather."""

import math
from typing import Any

import numpy as np

from ....common.geometry import Array, between, compose, wrap
from ....common.messages import Bearing, Pose
from ....common.rig import Rig
from ..backend.window import Keyframe, Window
from ..factors.motion import MotionModel
from ..factors.observation import ObservationFactor
from ..factors.preintegration import Motion, concatenate
from ..landmarks.life_cycle import Tags
from ..state import POSE
from ..table import Table
from .carrying import looseness
from .inbox import SHORTEST_STEP, Measurement
from .keyframes import KeyframePolicy
from .live_filter import LiveFilter
from .signals import Signals

UNAIDED = 10.0  # s without a bearing of a located tag, after which the pose says so
UNCERTAIN = 0.33  # m, one sigma, from which a pose without wheels says that it may be a metre off
STALE_BEARING = 2.0  # s
AT_ONCE = 32  # observations in one correction of the filter, whose time grows with their cube
TWIST_SPAN = 0.15  # s over which the array's speed is taken, to learn the delay of its stamps


class Frontend:
    def __init__(
        self, rig: Rig, window: Window, tags: Tags, motion: MotionModel, policy: KeyframePolicy
    ) -> None:
        self._mount, self._window, self._graph = (
            np.array([*rig.array.position, rig.array.turn]),
            window,
            window.graph,
        )
        self._stale = STALE_BEARING + max(rig.array.delay, 0.0)
        self._tags, self.motion, self.policy = tags, motion, policy
        self.filter = LiveFilter(window)
        self.trail = Table([("t", "f8"), ("pose", "f8", 3)])  # dead reckoning, which is never corrected
        # Since the last keyframe:
        self.pending = [Table(table.rows.dtype) for table in window.graph.observations]
        self.segment: Motion | None = None
        self.loose = np.zeros(POSE)
        self.carried_for = 0.0
        self.degraded: tuple[str, ...] = ()
        self.seconds: dict[str, float] = {}  # for which the pose was degraded, by reason
        self.last_bearing: float | None = None
        self.last_aided = -math.inf
        self._last_view: tuple[object, Any] = (None, None)

    @property
    def t(self) -> float:
        return float(self.trail.rows["t"][-1])

    def move(self, signals: Signals, t: float) -> None:
        if not len(self.trail):
            self.trail.append(t, np.zeros(POSE))
            self._window.start(t)
        if (dt := t - self.t) < SHORTEST_STEP:
            return
        live, reckoned, size = self.filter, self.trail.rows["pose"][-1], self._graph.size
        extras = live.covariance[POSE:size, POSE:size]
        motion, self.degraded = self.motion.step(signals, t, min(dt, 1.0), live.regressors, extras)
        step = live.predict(motion)
        turned = reckoned[2] - self._graph.keyframes.rows["reckoned"][-1, 2]
        self.segment = concatenate(self.segment, motion, turned, step) if self.segment else motion
        self.trail.append(t, compose(reckoned, step))
        if "carried" in self.degraded:
            self.loose = self.loose + looseness(self.carried_for + dt) - looseness(self.carried_for)
        self.carried_for = self.carried_for + dt if "carried" in self.degraded else 0.0
        for reason in self.degraded:
            self.seconds[reason] = self.seconds.get(reason, 0.0) + dt

    def stale(self, t: float, bearing: Bearing) -> bool:
        return t - bearing.measured > self._stale

    def take_in(
        self, t: float, bearings: list[Bearing], others: list[tuple[int, Measurement]]
    ) -> list[Bearing]:
        """Returns the bearings that could not be used."""
        if not (bearings or others):
            return []
        starts = [len(table) for table in self.pending]
        unusable = [bearing for bearing in bearings if not self._observe(t, bearing)]
        for factor, measurement in others:
            self._measure(factor, measurement)
        for table, pending, start in zip(self._graph.observations, self.pending, starts, strict=True):
            for first in range(start, len(pending), AT_ONCE):
                self._correct(table.factor, pending.rows[first : first + AT_ONCE])
        return unusable

    def _correct(self, factor: ObservationFactor, observations: Array) -> None:
        if (placed := observations["landmark"] >= 0).any():
            used = observations.compress(placed)
            offsets = between(self.trail.rows["pose"][-1], used["offset"])
            observations["slack"][placed] = self.filter.observe(factor, used, offsets)

    def _observe(self, t: float, bearing: Bearing) -> bool:
        """False if the bearing is too late, or lacks what its factor needs."""
        if self.stale(t, bearing):
            return False
        if (number := self._tags.number(bearing.tag, bearing.measured)) is None:
            return True
        (viewpoint, by_array), pending = self._array_at(bearing.measured), self.pending[0]
        observation = self._add(0, bearing.measured, number, viewpoint, by_array)
        usable, weight = self._graph.factor.evidence(bearing, observation), 0.0
        if usable:
            self.last_bearing, weight = bearing.t, self._tags.weigh(number, viewpoint)
            if self._tags.landmark(number) >= 0:
                self.last_aided = bearing.t
        if weight and not self.carried_for:
            observation["weight"] = weight
            self.policy.hear(bearing.t, number, viewpoint[2] + bearing.bearing, bearing.sigma)
        else:
            pending.truncate(len(pending) - 1)
        return usable

    def _measure(self, factor: int, measurement: Measurement) -> None:
        """For one of the user's factors."""
        t, tag, values = measurement
        if (number := self._tags.number(tag)) is not None and not self.carried_for:
            self._add(1 + factor, t, number, self._reckoned(t))["values"] = values

    def _add(self, kind: int, t: float, tag: int, viewpoint: Array, by_array: Array | float = 0.0) -> Array:
        """A pending observation, whose factor's own fields are yet to be filled in."""
        pending, blanks = self.pending[kind], [0] * len(self._graph.observations[kind].factor.fields)
        pending.append(t, tag, 0, viewpoint, by_array, 1.0, self._tags.landmark(tag), 0.0, *blanks)
        return pending.rows[-1:]

    def _array_at(self, t: float) -> tuple[Array, Array]:
        """Its dead-reckoned pose, and how that moves with its calibration. Many bearings may share a time."""
        if self._last_view[0] != (key := (t, len(self.trail))):
            viewpoint, before = (compose(self._reckoned(at), self._mount) for at in (t, t - TWIST_SPAN))
            by_array = np.zeros((POSE, 2))
            by_array[2, 0], by_array[:, 1] = 1, between(viewpoint, before) / TWIST_SPAN
            self._last_view = key, (viewpoint, by_array)
        return self._last_view[1]

    def _reckoned(self, t: float) -> Array:
        """The dead-reckoned pose a moment ago."""
        times, poses = self.trail.rows["t"], self.trail.rows["pose"]
        after = len(times) - 1
        while after and times[after - 1] > t:
            after -= 1
        pose = poses[after]
        if after and t < times[after]:
            pose = pose - (pose - poses[after - 1]) * ((times[after] - t) / (times[after] - times[after - 1]))
        return pose

    def pose(self, t: float, degraded: tuple[str, ...]) -> Pose:
        x, y, heading = self.filter.mean[:POSE].tolist()
        covariance = self.filter.covariance[:POSE, :POSE].copy()
        if self.motion.scale_error:
            arm = self.motion.scale_error * self.filter.mean[:2]
            covariance[:2, :2] += arm[:, None] * arm
        # A poor IMU alone strays further than its covariance knows.
        if not self.motion.has_wheels and (
            covariance[:2, :2].trace() > UNCERTAIN**2 or self.motion.scale_error
        ):
            degraded = ("uncertain", *degraded)
        if len(self._graph.columns) and t - self.last_aided > UNAIDED:
            degraded = ("no bearings", *degraded)
        return Pose(t, x, y, wrap(heading), covariance, self.degraded + degraded, self.last_bearing)

    def keyframe_due(self) -> bool:
        if self.segment is None:
            return False
        elapsed = self.t - self._graph.keyframes.rows["t"][-1]
        return self.policy.due(elapsed, math.sqrt(self.segment.covariance[2, 2]))

    def keyframe(self) -> Keyframe:
        """Hand over all that has gathered, and start afresh."""
        graph, motion, reckoned = self._graph, self.segment, self.trail.rows["pose"][-1].copy()
        assert motion is not None
        # Not the filter's pose: that has taken in corrections which the other states have yet to get.
        pose = compose(graph.states[-1, :POSE], between(graph.keyframes.rows["reckoned"][-1], reckoned))
        observations, self.segment = [table.rows.copy() for table in self.pending], None
        for table in self.pending:
            table.truncate(0)
        state, loose, self.loose = (
            np.concatenate([pose, self.filter.mean[POSE : graph.size]]),
            self.loose,
            np.zeros(POSE),
        )
        return Keyframe(self.t, reckoned, state, motion, loose, observations)
