"""The final pass over the whole drive."""

import numpy as np

from rover.common.frames import Array, between, compose, wrap
from rover.stages.slam_window.angles import angle_residual
from rover.stages.slam_window.graph import Graph
from rover.stages.slam_window.preintegration import POSE
from rover.stages.slam_window.tags import Tags
from rover.stages.slam_window.window import Window

VOTERS = 400


def smooth(window: Window, tags: Tags) -> None:
    """Solve everything at once, giving each tag that has no place a last vote along the better path."""
    graph = window.graph
    if not window.keep_prior:
        return  # the ablation has thrown the past away
    window.covariance, _ = graph.optimise(window.origin, iterations=5, tolerance=0.01)
    for number in range(len(tags.all)):
        tags.examine(number, 0, VOTERS)
    for _ in range(2):
        if len(graph.landmarks):
            graph.model.adapt(*graph.placed(0, len(graph.keyframes)))
        window.covariance, _ = graph.optimise(window.origin, iterations=10, tolerance=0.001)


def trajectory(graph: Graph, trail: Array) -> Array:
    """Rows of t, x, y, heading: dead reckoning between the keyframes, bent to meet them at both ends."""
    keyframes, t = graph.keyframes.rows, trail["t"]
    before = (keyframes["t"].searchsorted(t, "right") - 1).clip(0)
    after = (before + 1).clip(max=len(keyframes) - 1)
    onward, back = (
        compose(keyframes["state"][k, :POSE], between(keyframes["reckoned"][k], trail["pose"]))
        for k in (before, after)
    )
    span = np.maximum(keyframes["t"][after] - keyframes["t"][before], 1e-9)
    poses = onward + (back - onward) * ((t - keyframes["t"][before]) / span).clip(0, 1)[:, None]
    return np.column_stack([t, poses[:, :2], wrap(poses[:, 2])])


def residuals(tags: Tags) -> dict[str, Array]:
    """By tag, rows of t and the measured bearing less the one that the map predicts."""
    sightings, poses, landmarks = tags.graph.placed(0, len(tags.graph.keyframes))
    rows = np.column_stack([sightings["t"], -angle_residual(sightings, poses, landmarks)])
    return {
        tag.name: rows[own]
        for number, tag in enumerate(tags.all)
        if (own := sightings["tag"] == number).any()
    }
