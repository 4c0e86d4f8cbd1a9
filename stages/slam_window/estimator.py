"""The estimator: samples and bearings in, in any interleaving; poses and maps out, in event time.

`Estimator.step` is the paper's algorithm. Sections and equations in this package are the paper's.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...common.geometry import between
from ...common.mapfile import read_map
from ...common.messages import Bearing, Pose, Smoothed, TagMap
from ...common.node import DROPPED
from ...common.rig import Rig
from .backend import smoothing
from .backend.graph import Graph
from .backend.window import Window
from .factors.angle import AngleFactor
from .factors.cross_product import CrossProductFactor
from .factors.custom import CustomFactor
from .factors.gyro import GyroModel
from .factors.imu import InertialModel
from .factors.motion import STILL, MotionModel
from .factors.observation import BearingFactor
from .factors.phase import PhaseFactor
from .factors.wheels import WheelModel
from .frontend.frontend import Frontend
from .frontend.inbox import Inbox
from .frontend.keyframes import MotionPolicy, SimilarityPolicy
from .frontend.scout import Scout
from .landmarks import relocalisation
from .landmarks.life_cycle import Tags
from .landmarks.mapping import calibration, scale_doubt, tag_map
from .landmarks.recovery import Recovery
from .settings import Settings
from .state import ARRAY_CALIBRATION, sigmas
from .trust import findings
from .trust.auditor import Auditor
from .trust.cures import Corrections
from .trust.findings import UNUSABLE
from .trust.history import History

MAP_PERIOD = (50, 400), (1.0, 15.0)  # tags, and the seconds between maps: a large one is costly to pass round


class Estimator:
    """`sensors` says which of "csi", "bearings", "imu" and "odometry" the run has.

    `pulse` is called at every step, also while a cure has the drive so far estimated again in silence.
    """

    def __init__(
        self, rig: Rig, settings: Settings, sensors: Collection[str], pulse: Callable[[], object] = bool
    ) -> None:
        self._given, self._settings, self._sensors, self._pulse = rig, settings, frozenset(sensors), pulse
        self._paper = settings.method == "paper"
        self._phases = "csi" in sensors and settings.evidence == "phases" and not self._paper
        self._moves = "imu" in sensors or "odometry" in sensors
        self._audited = self._moves and not self._paper
        self._saved = read_map(Path(settings.map)) if settings.map else None
        self._custom = [CustomFactor(name) for name in settings.factors]
        self.history = History(len(rig.array.antennas) * self._phases, [each.width for each in self._custom])
        self.auditor = Auditor(rig, sensors, self.history)
        self.published = self.mapped = -math.inf
        self.counts: dict[str, int] = {}
        self.assemble()

    def assemble(self) -> None:
        """Make the parts anew, for the rig with its cures."""
        rig, settings, sensors, paper = self.auditor.rig, self._settings, self._sensors, self._paper
        motion: MotionModel = WheelModel(rig.odometry)
        if sensors >= {"imu", "odometry"} and rig.imu.gyro_only and not paper:
            motion = GyroModel(rig)
        elif "imu" in sensors:
            motion = InertialModel(rig, wheels="odometry" in sensors and not paper, filtered_heading=paper)
        motion.rescale(*self.auditor.scale)
        factor: BearingFactor = CrossProductFactor() if paper else AngleFactor()
        if self._phases:
            factor = PhaseFactor(
                rig, (self._saved.phase_offsets if self._saved else {}) | rig.array.phase_offsets
            )
        # The paper takes the rig as stated. Without an IMU, the bearings' delay is the wheels' over again.
        array_sigma = np.where([not paper, "imu" in sensors and not paper], sigmas(ARRAY_CALIBRATION), STILL)

        self._corrections = Corrections(rig)
        self.inbox = Inbox(sensors, paper, self._custom)
        self.graph = Graph(len(motion.extras), sigmas(motion.calibration), factor, self._custom, array_sigma)
        self.window = Window(
            self.graph, motion, settings.window, settings.marginalization != "none", not paper
        )
        self.tags = Tags(self.graph, list(rig.tags))
        policy = SimilarityPolicy() if paper else MotionPolicy()
        self.frontend = Frontend(rig, self.window, self.tags, motion, policy)
        self.recovery = Recovery(self.window, self.tags, "imu" in sensors)
        self.repeats = False  # whether the newest keyframe only repeats the one before
        self.pins: relocalisation.Pins | None = None

    def add(self, message: Any) -> None:
        """Take a message. Each stream must come in order of time."""
        if not self.inbox.usable(message):
            name = "bearings" if isinstance(message, Bearing) else f"{type(message).__name__} messages"
            self._count(name + UNUSABLE)
            return
        self.inbox.add(self._corrections.apply(message))
        if self._audited:
            self.history.add(message, self.inbox.measurement(message))

    def advance(self, t: float) -> list[Pose | TagMap]:
        """The poses and maps up to t, given that everything stamped up to t has been added."""
        return list(self.steps(t))

    def steps(self, complete: float) -> Iterator[Pose | TagMap]:
        """As `advance`, but each pose comes out before the window is solved, so it is not kept waiting."""
        while (t := self.inbox.next_step(complete)) is not None:
            self._pulse()
            if t <= self.published:
                deque(self.step(t), maxlen=0)
                continue
            yield from self.step(t)
            self.published = t
            self._audit(t)

    def _audit(self, t: float, final: bool = False) -> bool:
        """Cross-check the sensors. If that cures the rig, start again from the first sample."""
        if not self._audited:
            return False
        cured = self.auditor.audit(t, self.frontend, self._learned, final)
        if cured:
            self._start_again(math.inf if final else t)
        return cured

    def _start_again(self, hindsight: float) -> None:
        self.assemble()
        self.inbox.measurements = self.history.measurements()
        for message in self.history.messages():
            self.inbox.add(self._corrections.apply(message, message.t <= hindsight))

    def step(self, t: float, last: bool = False) -> Iterator[Pose | TagMap]:
        """Advance to t. The `last` step of a drive makes a state whether or not one is due."""
        frontend, window = self.frontend, self.window

        # 1. Odometry: preintegrate the motion since the last state (eq. 11 to 14).
        frontend.move(self.inbox.signals, t)
        self.recovery.note(frontend.degraded, t)

        # 2. Take in the angles of arrival (eq. 9 and 10). That gives the live pose.
        for bearing in frontend.take_in(t, *self.inbox.take(t)):
            if t > self.published:
                self._count("bearings" + UNUSABLE)
                if frontend.stale(t, bearing):
                    self._count(DROPPED)
        yield frontend.pose(t, self._doubts)

        # 3. Add a state only once time has passed or the view has changed (eq. 15 and 16).
        if not (frontend.segment if last else frontend.keyframe_due()):
            return
        keyframe = frontend.keyframe()

        # 4. Flexible marginalization (Algorithm 1, eq. 17): the newest state goes if it only repeats the one
        # before it. Otherwise the oldest goes, into the prior, once the window is full.
        if self._settings.marginalization == "flexible" and self.repeats:
            keyframe = window.drop_newest(keyframe, frontend.policy.keeps_observations)
        self.repeats = frontend.policy.add(
            between(self.graph.keyframes.rows["reckoned"][-1], keyframe.reckoned)
        )
        if t > self.published:
            self._count("keyframes")
        if not window.push(keyframe, urgent=last or self.recovery.lost):
            return

        # 5. Solve the window for the states and the tags (eq. 18).
        correction = window.solve()

        # 6. If all tags seem to have moved, it is the robot that has: find it again.
        if self._audited and window.keep_prior:
            self.recovery.review(frontend.t, last)

        # 7. Give a place to tags that have earned one, and another to those whose place has failed.
        if placed := self.tags.review(frontend.t, window.reach):
            frontend.last_aided = frontend.t
        window.relinearise(correction, placed)
        self._relocalise()

        frontend.filter.restart()
        if t - self.mapped >= np.interp(len(self.tags.all), *MAP_PERIOD):
            self.mapped = t
            yield self._map()

    @property
    def _doubts(self) -> tuple[str, ...]:
        return ("not relocalised",) * (not self.relocalised) + ("lost",) * self.recovery.lost

    @property
    def about_to_solve(self) -> bool:
        """After a pose: whether the rest of its step may take long."""
        solves = self.frontend.keyframe_due() and self.window.unsolved + 1 >= self.window.stride
        return solves or (self._audited and self.inbox.stepped >= self.auditor.due)

    def scout(self) -> Scout:
        """A copy of the front end, which goes on giving poses while this estimator is busy.

        It is outdated by a cure, and when the robot is lost or found.
        """
        parts, state = (
            (self.inbox, self.frontend, self.window, self.tags),
            (self.auditor.revisions, self._doubts),
        )
        return Scout(
            *parts, self._corrections, self._doubts, lambda: state != (self.auditor.revisions, self._doubts)
        )

    @property
    def relocalised(self) -> bool:
        return not self._saved or self.pins is not None

    def _relocalise(self) -> bool:
        """True if the robot has just been found in the saved map."""
        if self.pins or not self._saved:
            return False
        if found := relocalisation.match(self._places(), self._saved):
            self.pins = relocalisation.join(self.window, self.tags, self._saved, *found)
        return self.relocalised

    def resume(self) -> None:
        """Rebuild the largest matrices, which a snapshot leaves out."""
        if self._saved and self.pins:
            relocalisation.pin(self.window, self._saved, *self.pins)
        self.window.resume()
        if self.window.crowded:
            self.frontend.filter.untie()

    def _learned(self) -> dict[str, tuple[float, float]]:
        return calibration(self.graph, self.window.covariance, self.frontend.motion)

    def _places(self, final: bool = False) -> TagMap:
        frontend = self.frontend
        return tag_map(frontend.t, self.tags, self.window, frontend.motion, self._given.array.height, final)

    def _map(self, final: bool = False) -> TagMap:
        frontend, seen, cures = self.frontend, self.auditor.seen, self.auditor.refined(self._learned())
        found = [*findings.rig_findings(self._given, cures, seen, self._sensors)]
        if "no-speeds" not in seen:  # to wheels that never report, all driving is being carried
            found += findings.mishap_findings(self.recovery, frontend.trail.rows["t"][0])
        found += findings.run_findings(frontend, self.tags, self.counts, self._moves)
        if final and not frontend.motion.has_wheels:
            found += findings.scale_findings(
                max(scale_doubt(self.tags, self.window.covariance), frontend.motion.scale_error)
            )
        if final and self._phases and not self.auditor.confirmed:
            found += findings.fit_findings(self.tags)
        if self.tags.astray:
            found.append(findings.ASTRAY)
        if final and not self.relocalised:
            found.append(findings.NOT_RELOCALISED)
        return replace(self._places(final), findings=tuple(found), cures=cures)

    def _count(self, name: str) -> None:
        self.counts[name] = self.counts.get(name, 0) + 1

    def finish(self) -> Smoothed:
        """The whole drive with hindsight. Call `advance(math.inf)` first for the last live poses."""
        self.advance(math.inf)
        if not len(self.frontend.trail):
            return Smoothed(0.0, np.zeros((0, 4)), TagMap(0.0, ()))
        if self.auditor.rig.array.delay > 0:  # live, late bearings could only be hung on later states
            self._start_again(math.inf)
        self._smooth()
        while self._audit(self.frontend.t, final=True):
            self._smooth()
        if self._relocalise():
            self.window.solve_everything(thorough=False)
        poses, tags = smoothing.trajectory(self.graph, self.frontend.trail.rows), self._map(final=True)
        residuals = smoothing.residuals(self.graph, [tag.name for tag in self.tags.all])
        return Smoothed(self.frontend.t, poses, tags, residuals, tuple(each.text for each in tags.findings))

    def _smooth(self) -> None:
        self.published = math.inf
        self.advance(math.inf)
        list(self.step(self.frontend.t, last=True))
        if self.window.keep_prior:  # the ablation without a prior has thrown the past away
            self.window.solve_everything(thorough=False)
            if not self._paper:
                self.window.learn_roughness()
            changed: Collection[int] = range(len(self.tags.all))
            for _ in range(2):  # once more, along the better path
                if not (changed := self.tags.review_all(changed)):
                    break
                self.window.solve_everything(thorough=False)
            self.window.solve_everything(thorough=True)
            if not (self._paper or self.frontend.motion.has_wheels):
                self.tags.doubt_path(guessed=self.frontend.motion.scale_error >= 1)
