"""The sliding window: the newest states, and a prior for the rest (section III-D)."""

import bisect
import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ....common.geometry import Array, between, compose
from ..factors.motion import MotionModel
from ..factors.preintegration import Motion, concatenate, information
from ..state import POSE, sigmas
from .dormancy import Dormant
from .graph import CROWD, Graph
from .marginalization import Prior
from .solver import Elimination

HORIZON = 500  # keyframes that a refresh relinearises; older ones are fixed in the anchor
REFRESH_SOON, REFRESH_LATE = 4, 24  # keyframes between refreshes: after a change, and at most
CROWDED_LENGTH = 12  # keyframes in the window among a crowd
PER_STRIDE, LONGEST_STRIDE = 40, 8  # static parameters for each keyframe between solves, and those at most
JOLT = 0.3  # m or rad of correction that calls for a refresh
ROUGHNESS = (0.01, 0.02, 0.04, 0.08)  # m and rad a root metre, tried in turn
ROUGH_MARGIN = 25.0  # nats, since bearings that err alike for metres favour a rough motion too
ORIGIN_SIGMA = 1e-4
LOOSE = np.array([30.0, 30.0, 3.0])  # the start, once a map fixes the frame


class Keyframe(NamedTuple):
    """A new state, and what was measured since the one before."""

    t: float
    reckoned: Array  # its dead-reckoned pose
    state: Array  # a first guess
    motion: Motion
    loose: Array  # variance to add to it
    observations: list[Array]  # of each factor; their offsets are dead-reckoned poses


class Window:
    """New keyframes solve the window. Now and then a refresh solves the longer horizon and rebuilds the
    window's prior, so that a new tag gets its earlier bearings and a closed loop is linearised afresh.
    The paper's window has no `refreshes`.

    Among a crowd of tags both are shorter, and the tags that the horizon does not see are dormant.
    """

    def __init__(
        self, graph: Graph, motion: MotionModel, length: int, keep_prior: bool, refreshes: bool
    ) -> None:
        self._refreshes = refreshes
        self.graph, self._motion, self._length, self.keep_prior = graph, motion, length, keep_prior
        graph.expect(*motion.prior())
        self._sigma = np.r_[np.full(POSE, ORIGIN_SIGMA), sigmas(motion.extras)]
        self._origin = self.anchor = self.prior = Prior.about(0, np.zeros(graph.size), self._sigma)
        belief = block_diag(graph.prior_ties, np.zeros((len(graph.array_columns),) * 2))
        # Of the newest state and the parameters that are awake, and of each landmark when it last was.
        self.covariance = block_diag(
            np.diag(self._sigma**2), np.linalg.inv(belief + np.diag(graph.prior_weight))
        )
        self.marginals = np.zeros((0, graph.factor.size, graph.factor.size))
        self._dormant = Dormant(graph)
        self.newest_motion: Motion | None = None
        self.refreshed, self.refresh_every, self.unsolved = 0, REFRESH_SOON, 0

    @property
    def reach(self) -> int:
        """The oldest keyframe whose observations can still be used."""
        return (self.anchor if self.keep_prior and self._refreshes else self.prior).first

    @property
    def crowded(self) -> bool:
        return len(self.graph.static) > CROWD and self.keep_prior and self._refreshes

    @property
    def stride(self) -> int:
        """Keyframes from one solve to the next. A large map costs more to solve, and changes less."""
        if not (self.keep_prior and self._refreshes):
            return 1
        return max(min(len(self.graph.static) // PER_STRIDE, LONGEST_STRIDE, self._length), 1)

    def start(self, t: float) -> None:
        self.graph.keyframes.append(t, np.zeros(POSE), np.zeros(self.graph.size), 0.0)

    def drop_newest(self, successor: Keyframe, keep_observations: bool) -> Keyframe:
        """Last in, first out: remove the newest state, and join its motion to that of its successor.

        Its observations are dropped, or handed to the successor.
        """
        graph, count = self.graph, len(self.graph.keyframes) - 1
        assert self.newest_motion is not None
        before, dropped = graph.keyframes.rows["reckoned"][-2:]
        onward = between(dropped, successor.reckoned)
        joined = concatenate(self.newest_motion, successor.motion, dropped[2] - before[2], onward)
        for table in graph.observations:
            if keep_observations:
                offsets = table.rows["offset"][table.since(count) :]
                offsets[:] = compose(between(successor.reckoned, dropped), offsets)
            else:
                table.truncate(table.since(count))
        loose = successor.loose + graph.keyframes.rows["loose"][-1]
        graph.keyframes.truncate(count)
        graph.motions.truncate(count - 1)
        return successor._replace(motion=joined, loose=loose)

    def push(self, keyframe: Keyframe, urgent: bool) -> bool:
        """Add a state, and first in, first out, marginalize the oldest if the window is then overfull.

        True if the window is to be solved now. With many tags it waits for a few states, unless `urgent`.
        """
        graph = self.graph
        graph.keyframes.append(keyframe.t, keyframe.reckoned, keyframe.state, keyframe.loose)
        graph.motions.append(information(keyframe.motion))
        self.newest_motion = keyframe.motion
        for table, rows in zip(graph.observations, keyframe.observations, strict=True):
            rows["keyframe"] = len(graph.keyframes) - 1
            rows["offset"] = between(keyframe.reckoned, rows["offset"])
            table.extend(rows)
        self.unsolved += 1
        if self.unsolved < self.stride and not urgent:
            return False
        self._slide(self._dormant.extended(self.anchor) if self.crowded and self._rouse() else self.prior)
        return True

    def _rouse(self) -> bool:
        """Wake what the horizon sees. True if the window's prior lacks any of it."""
        graph, seen = self.graph, self.graph.touched(self.anchor.first)
        graph.wake(np.concatenate([graph.awake, seen[graph.slots[seen] < 0]]))
        return graph.size + len(graph.awake) > len(self.prior.point)

    def solve(self) -> float:
        """Returns the largest correction."""
        correction = self._solve(self.prior, iterations=4, tolerance=0.05)
        graph, end = self.graph, self.graph.size + self.graph.calibrations
        values = np.r_[graph.states[-1, POSE:], graph.static[: graph.calibrations]]
        if self._motion.learn(values, self.covariance[POSE:end, POSE:end]):
            graph.expect(*self._motion.prior())
            correction = math.inf
        graph.bearings.between(len(graph.keyframes) - self.unsolved, None)["slack"], self.unsolved = 0, 0
        return correction

    def relinearise(self, correction: float, new_landmark: bool) -> None:
        """Refresh: at once for a new landmark, soon after a large correction, and else ever more rarely."""
        count, jolted = len(self.graph.keyframes), correction > JOLT
        if not self._refreshes:
            if new_landmark:
                self._solve(self.prior, iterations=6)
            return
        if new_landmark and self.crowded:  # too frequent to refresh for: its past joins at the next solve
            new = self.graph.awake[len(self.covariance) - self.graph.size :]
            self.covariance = block_diag(self.covariance, np.diag(1 / self.graph.prior_weight[new]))
            new_landmark = False
        if not new_landmark:
            if count - self.refreshed < (REFRESH_SOON if jolted else self.refresh_every):
                return
            self._adapt(self.anchor.first)
        start = self._move_anchor() if self.keep_prior else self.prior
        self._solve(start, iterations=6 if new_landmark else 4 if jolted else 2)
        self._dormant.follow(self.anchor)
        self.prior = start  # the next solve slides it, by when more tags may have woken
        later = min(self.refresh_every * 3 // 2, REFRESH_LATE)
        self.refreshed, self.refresh_every = count, REFRESH_SOON if new_landmark or jolted else later

    def _move_anchor(self) -> Prior:
        """To the start of the horizon. Returns the prior there."""
        graph, count = self.graph, len(self.graph.keyframes)
        first = count - max(HORIZON, self._length)
        if not self.crowded:
            self.anchor = graph.marginalize(self.anchor, first)
            return self.anchor
        self._rouse()
        # It leaves the start at once, where a saved map may have woken thousands.
        starts = range(max(first, self.anchor.first, count > 2), count - self._length)
        most = max(CROWD / 2, 1.3 * len(graph.touched(starts.stop)))
        first = starts.start + bisect.bisect(starts, False, key=lambda at: len(graph.touched(at)) <= most)
        if first > self.anchor.first:
            self.marginals = self.spreads(self.doubted)
            self.anchor = self._dormant.advance(self.anchor, first, graph.touched(first))
        return self._dormant.extended(self.anchor)

    @property
    def doubted(self) -> Array:
        """The covariance, with what the motion's prior takes on trust."""
        return self._motion.doubted(self.covariance, self.graph.size)

    def spreads(self, covariance: Array) -> Array:
        """The covariance of each landmark, given the `doubted` one. A dormant one's may have shrunk since."""
        graph = self.graph
        spreads = np.zeros((len(graph.columns), *self.marginals.shape[1:]))
        spreads[: len(self.marginals)] = self.marginals
        spreads[len(self.marginals) :] = np.eye(graph.factor.size) * LOOSE[0] ** 2
        at = graph.size + graph.slots[graph.columns]
        awake = ((at >= graph.size) & (at < len(covariance))).all(axis=1)
        spreads[awake] = covariance[at[awake, :, None], at[awake, None]]
        return spreads

    def _wake_all(self) -> None:
        self.graph.wake(np.arange(len(self.graph.static)))
        self.anchor, self._dormant = self._origin, Dormant(self.graph)

    def bulk(self) -> list[Array]:
        """The matrices that `resume` works out again. Among a crowd they are megabytes."""
        priors = [prior.hessian for prior in (self.anchor, self.prior) if prior.first]
        return [self.covariance, *priors] if self.crowded else []

    def resume(self) -> None:
        """Work out again the `bulk`, and what is known of the dormant landmarks."""
        graph, awake, anchor = self.graph, self.graph.awake, self.anchor
        if not self.crowded:
            return
        if anchor.first:
            self._wake_all()
            self.anchor = self._dormant.advance(
                self._origin, anchor.first, awake[: len(anchor.point) - graph.size]
            )
            graph.wake(awake)
        self.prior = graph.marginalize(self._dormant.extended(self.anchor), self.prior.first)
        solved = len(graph.keyframes) - 1 - self.unsolved
        self.covariance = Elimination(graph.linearise(self.prior, solved, whole=True)).covariance()

    def solve_everything(self, thorough: bool) -> None:
        """The whole drive at once, at its end."""
        self._wake_all()
        if not thorough:
            self._solve(self._origin, iterations=5, tolerance=0.01)
        for _ in range(2 * thorough):
            self._adapt(0)
            self._solve(self._origin, iterations=10, tolerance=0.001)

    def learn_roughness(self) -> None:
        """Loosen the motion for as long as the bearings clearly find it rougher than its model says.

        Distances are not loosened by themselves: bearings have no scale, so the map would only shrink.
        """
        graph = self.graph
        for roughness in ROUGHNESS:
            before, least = graph.roughness, graph.reduce(self._origin).surprise()
            graph.roughness = roughness**2
            if graph.reduce(self._origin).surprise() > least - ROUGH_MARGIN:
                graph.roughness = before
                return
            self._solve(self._origin, iterations=3)

    def release_origin(self, pose: Array, ties: Array) -> None:
        """Take the start to be only near `pose`, since a map's `ties` fix the frame."""
        state = np.r_[pose, np.zeros(self.graph.size - POSE)]
        sigma, point = np.r_[LOOSE, self._sigma[POSE:]], np.r_[state, self.graph.prior_mean[: len(ties)]]
        self._origin = Prior(0, point, block_diag(np.diag(sigma**-2.0), ties), np.zeros(len(point)))

    def solve_anew(self) -> None:
        """Solve the whole drive and rebuild the priors, since its past has changed."""
        self._wake_all()
        self._solve(start := self._origin, iterations=6)
        if self.crowded:
            self._solve(start := self._move_anchor(), iterations=1)
        self._slide(start)

    def _solve(self, prior: Prior, iterations: int, tolerance: float = 0.02) -> float:
        self.covariance, move = self.graph.optimise(prior, iterations, tolerance)
        return move

    def _adapt(self, first: int) -> None:
        """Let the factors learn from the estimate, from keyframe `first` on."""
        graph = self.graph
        graph.expect(*self._motion.prior())
        if len(graph.columns):
            graph.factor.adapt(*graph.placed(graph.bearings, first))

    def _slide(self, prior: Prior) -> None:
        length = min(self._length, CROWDED_LENGTH) if self.crowded else self._length
        first = len(self.graph.keyframes) - length
        if self.keep_prior or first <= prior.first:
            self.prior = self.graph.marginalize(prior, first)
        else:
            # The paper's ablation: the oldest pose only fixes the frame, and its speed is forgotten.
            sigma = np.r_[self._sigma[:POSE], np.maximum(self._sigma[POSE:], 0.3)]
            self.prior = Prior.about(first, self.graph.states[first], sigma)
            self.graph.prior_mean = self.graph.static.copy()
