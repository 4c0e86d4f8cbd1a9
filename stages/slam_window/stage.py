"""The slam_window process: bearings and motion in; the pose, the map and the smoothed drive out."""

import math
import time
from collections import Counter

from ...common.codec import MalformedMessage
from ...common.node import Node
from .estimator import Estimator
from .publisher import Publisher
from .settings import Settings
from .snapshot import Snapshots

__all__ = ["Settings", "main"]

# Seconds on the clock between checkpoints; what came since is delivered again after a restart.
SOONEST, LATEST = 1.0, 10.0
CHECKPOINT_SHARE = 0.001  # of the time at most, since a pose does wait for a checkpoint


def main(node: Node) -> None:
    publisher = Publisher(node)
    estimator = Estimator(node.rig, node.settings, node.sensors, publisher.pulse)
    snapshots = Snapshots(estimator)
    if restored := node.restored:
        snapshots.restore(restored.state, restored.archive)
    node.ready()

    unsaved = []
    due, counted = time.monotonic() + SOONEST, Counter(estimator.counts)
    while node.complete < math.inf:
        if node.stopping:
            return
        publisher.receive(estimator)
        publisher.catch_up(estimator)

        for name, count in (Counter(estimator.counts) - counted).items():
            node.count(name, count)
        counted = Counter(estimator.counts)
        if time.monotonic() > due:
            began = time.thread_time()
            state, rows = snapshots.take()
            unsaved.append(rows)
            try:
                node.checkpoint(state, unsaved)
                unsaved = []
            except MalformedMessage:  # many hundreds of tags in range at once; the last checkpoint stands
                node.count("checkpoints too large")
            due = time.monotonic() + min(
                max((time.thread_time() - began) / CHECKPOINT_SHARE, SOONEST), LATEST
            )
    node.publish("smoothed", estimator.finish())
