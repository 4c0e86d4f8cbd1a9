"""Steps the estimator, and publishes its poses and maps.

Live, a pose must not wait for a solve: a timer interrupts the solve, and a scout gives the poses due.
The estimator then takes the same steps itself, so its maps and its smoothed drive owe nothing to the scout.
A second thread would have to fight the first for the interpreter, which on a busy computer stalls both.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator
from typing import Any

from ...common.messages import Pose, TagMap
from ...common.node import Node
from .estimator import Estimator
from .frontend.inbox import Inbox
from .frontend.scout import Scout

SLICE = 0.002  # s of computing between two looks at the inputs
HELD = 0.04  # s for which the last speeds may be taken to hold; the next report makes up the difference
CAUGHT_UP = 0.03  # s by which the estimator may trail when it takes over again
LONGEST_ALONE = 20.0  # s that a scout may run ahead, after which the poses wait for the estimator after all


class Publisher:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._scout: Scout | None = None
        self._backlog: list[Any] = []  # messages that only the scout has had
        self._posed = self._sent = -math.inf  # the time of the last pose, and when the scout set out
        self._armed, self._looked = False, -math.inf

    def pulse(self) -> bool:
        """For the estimator to call at every step. While the timer runs, it alone may use the node."""
        return self._armed or self._node.stopping

    def receive(self, estimator: Estimator) -> None:
        """Say how far the outputs have come, in one frame with the request for more, and wait for that."""
        node = self._node
        with node.together():
            node.advance("pose", max(self._posed, estimator.published))
            node.advance("tags", estimator.published)
            arrivals = node.receive()
        for _, message in arrivals:
            estimator.add(message)

    def catch_up(self, estimator: Estimator) -> None:
        """Take every step that is due, also those that fall due meanwhile."""
        node = self._node
        while True:
            complete, backlog, self._backlog = node.complete, self._backlog, []
            steps = self._steps(estimator, backlog, complete)
            while output := self._next(steps):
                if not isinstance(output, Pose):
                    node.publish("tags", output)
                    continue
                self._publish(output)
                if node.log is None and not self._scout and estimator.about_to_solve:
                    self._scout, self._sent = estimator.scout(), output.t
            if not self._backlog and complete == node.complete:
                self._scout = None
                return
            if self._posed - estimator.published < CAUGHT_UP:
                self._scout = None

    def _steps(self, estimator: Estimator, backlog: list[Any], complete: float) -> Iterator[Pose | TagMap]:
        for message in backlog:
            estimator.add(message)
        yield from estimator.steps(self._reach(estimator.inbox, complete))

    def _reach(self, inbox: Inbox, complete: float) -> float:
        """The time to step to. Live, a bearing does not wait for the next report of the motion."""
        waiting = [] if self._node.log else inbox.bearings
        heard = (bearing.t for bearing in waiting if bearing.t < complete + HELD)
        return max([complete, *heard])

    def _publish(self, pose: Pose) -> None:
        if pose.t > self._posed:
            self._node.publish("pose", pose)
            self._posed = pose.t

    def _next(self, steps: Iterator[Pose | TagMap]) -> Pose | TagMap | None:
        if not self._scout or threading.current_thread() is not threading.main_thread():
            return next(steps, None)
        signal.signal(signal.SIGALRM, self._interrupt)
        self._armed = True
        # From the last look, or else a run of short steps would never be interrupted.
        signal.setitimer(signal.ITIMER_REAL, max(self._looked + SLICE - time.monotonic(), 1e-6))
        try:
            return next(steps, None)
        finally:
            self._armed = False
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _interrupt(self, *_: object) -> None:
        node, scout = self._node, self._scout
        if not (self._armed and scout):
            return
        fit = self._posed - self._sent < LONGEST_ALONE and not scout.outdated()
        if not node.stopping and node.complete < math.inf and fit:
            for arrival in node.receive(timeout=0):
                self._backlog.append(arrival.message)
                scout.add(arrival.message)
            for pose in scout.poses(self._reach(scout.inbox, node.complete)):
                self._publish(pose)
            node.advance("pose", self._posed)
        self._looked = time.monotonic()
        signal.setitimer(signal.ITIMER_REAL, SLICE)
