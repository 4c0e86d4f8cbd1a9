"""Hundreds of tags: dissection and dormancy must give what one dense system would."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rover.common.codec import pack, unpack
from rover.common.mapfile import write_map
from rover.common.messages import Pose
from rover.stages.slam_window.backend import graph as graph_module
from rover.stages.slam_window.backend import window as window_module
from rover.stages.slam_window.backend.dormancy import Dormant
from rover.stages.slam_window.backend.marginalization import Prior
from rover.stages.slam_window.backend.solver import Elimination
from rover.stages.slam_window.estimator import Estimator
from rover.stages.slam_window.factors.observation import Guess
from rover.stages.slam_window.snapshot import Snapshots
from rover.tools.offline import Settings, batches, estimate
from tests.stages.slam_window.test_algebra import SIZE, phase_factor, random_graph

seeds = st.integers(0, 2**32 - 1)
ORIGIN = Prior.about(0, np.zeros(SIZE), np.ones(SIZE))


def corridor(seed, states=30):
    """Each landmark is seen for a few states, and the first two again near the end."""
    rng = np.random.default_rng(seed)
    graph = random_graph(rng, phase_factor(), states, observations=150)
    for sibling in (None, 0, 2, None, 0):
        landmark = np.r_[8 + rng.normal(size=2), rng.normal(size=3)]
        graph.add_landmark(Guess(landmark, landmark + 0.1, np.ones(5)), sibling)
    rows = graph.bearings.rows
    rows["landmark"] = (rows["keyframe"] // 4 + np.arange(len(rows)) % 2) % 7
    return graph


@settings(max_examples=10)
@given(seeds, st.integers(1, 40))
def test_a_dissection_gives_the_steps_covariance_and_likelihood_of_one_elimination(seed, stretch):
    graph = corridor(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(graph_module, "STRETCH", stretch)
        parts, whole = graph.dissect(ORIGIN, 29, True), Elimination(graph.linearise(ORIGIN, 29, True))
    for ours, theirs in zip(parts.solve(), whole.solve(), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-6)
    assert parts.covariance() == pytest.approx(whole.covariance(), abs=1e-8)
    assert parts.surprise() == pytest.approx(whole.surprise())


@settings(max_examples=10)
@given(seeds)
def test_landmarks_that_slept_and_woke_have_forgotten_nothing(seed):
    graph, everything = corridor(seed), np.arange(len(corridor(seed).static))
    whole = Elimination(graph.linearise(ORIGIN, 29, True))

    def wake(columns):
        graph.wake(np.r_[graph.awake, np.setdiff1d(columns, graph.awake)])

    dormant, anchor = Dormant(graph), ORIGIN
    for first in (5, 10, 17, 26):
        wake(graph.touched(anchor.first, first + 1))
        anchor = dormant.advance(anchor, first, graph.touched(first, first + 1))
        assert len(graph.awake) < len(everything) / 2 + 8
    wake(everything)
    window = Elimination(graph.linearise(dormant.extended(anchor), 29, True))
    order = np.r_[:SIZE, SIZE + graph.awake]
    assert window.solve()[0] == pytest.approx(whole.solve()[0][26:], abs=1e-6)
    assert window.solve()[1] == pytest.approx(whole.solve()[1][graph.awake], abs=1e-6)
    assert window.covariance() == pytest.approx(whole.covariance()[np.ix_(order, order)], abs=1e-8)


@pytest.fixture(scope="module")
def long_loop(simulate):
    """Once round a ring of 40 tags on wheels alone, with a few in range at a time."""
    lap = [{"to": corner, "speed": 0.5} for corner in ([12, 0], [12, 8], [0, 8], [0, 0], [3, 0])]
    room = {"room__x": [-2, 14], "room__y": [-2, 10], "radio__range": 3, "bearings__rate": 2}
    inputs, truth = simulate(sensor="bearings", tags=40, route__lap=lap, **room)
    inputs = inputs.without("imu")
    return inputs, truth, estimate(inputs)


@pytest.fixture
def crowded(long_loop, monkeypatch):
    for module in (graph_module, window_module):
        monkeypatch.setattr(module, "CROWD", 30)
    monkeypatch.setattr(window_module, "PER_STRIDE", 5)
    return long_loop


def places(tag_map):
    return np.array([[tag.x, tag.y] for tag in tag_map.tags], float)


def restarted(inputs, settings, second):
    """The live poses and the estimator, which was restored from a snapshot at that second."""
    estimator, poses = Estimator(inputs.rig, settings, inputs.sensors), []
    for number, (complete, messages) in enumerate(batches(inputs)):
        for message in messages:
            estimator.add(message)
        poses += [each for each in estimator.advance(complete) if isinstance(each, Pose)]
        if number == second:
            assert (estimator.graph.slots < 0).sum() > 10
            state, rows = unpack(pack(Snapshots(estimator).take()))
            estimator = Estimator(inputs.rig, settings, inputs.sensors)
            Snapshots(estimator).restore(state, [rows])
    return poses, estimator


def test_a_dormant_tag_closes_a_long_loop_also_after_a_restart(crowded):
    inputs, _, dense = crowded
    poses, estimator = restarted(inputs, Settings(), 70)
    doubt = [pose.covariance[:2, :2].trace() for pose in poses]
    assert doubt[-1] < max(doubt) / 5
    assert (poses[-1].x, poses[-1].y) == pytest.approx(dense.trajectory[-1, 1:3], abs=0.05)
    assert places(estimator.finish().map) == pytest.approx(places(dense.smoothed.map), abs=0.05, nan_ok=True)


def test_the_robot_finds_itself_in_a_crowded_map(crowded, tmp_path):
    inputs, _, first = crowded
    write_map(tmp_path / "map.yaml", first.smoothed.map)
    start = inputs.odometry[0, 0] + 40
    later = replace(
        inputs,
        odometry=inputs.odometry[inputs.odometry[:, 0] > start],
        bearings=[bearing for bearing in inputs.bearings if bearing.measured > start],
    )
    poses, estimator = restarted(later, Settings(map=str(tmp_path / "map.yaml")), 20)
    assert (poses[-1].x, poses[-1].y) == pytest.approx(first.trajectory[-1, 1:3], abs=0.15)
    maps = estimator.finish().map, first.smoothed.map
    ours, theirs = ({tag.name: (tag.x, tag.y) for tag in each.tags if tag.x} for each in maps)
    assert max(math.dist(ours[name], place) for name, place in theirs.items()) < 0.3
