"""Files as the first release wrote them. Never regenerate these: add a folder for each new version."""

import json
from pathlib import Path

import pytest

from rover.common.log import open_log
from rover.common.mapfile import read_map
from rover.common.rig import load_rig
from tests.graph import rover

VERSION_1 = Path(__file__).with_name("version1")


def test_a_rig():
    rig = load_rig(VERSION_1 / "rig.yaml")
    assert (rig.tag_on(153), rig.array.phase_offsets[157], rig.array.position) == (
        "6",
        (0, -1.14, 2.52),
        (0.05, 0),
    )
    assert (rig.imu.hard_iron, rig.odometry.turn_noise, rig.devices.robot.port) == (
        (4, -2, 0),
        0.05,
        "/dev/ttyUSB0",
    )


def test_a_map():
    saved = read_map(VERSION_1 / "map.yaml")
    tag = saved.tags[1]
    assert (len(saved.tags), tag.name, tag.x, tag.y, tag.z) == (4, "tag2", 7.526, 2.6483, 0.7401)
    assert tag.covariance.ravel() == pytest.approx([0.01123, 0.00271, 0.00271, 0.00296], abs=1e-5)


def test_a_recording(tmp_path):
    """A second and a half on the emulators."""
    log = open_log(VERSION_1 / "recording.mcap")
    assert (sum(map(len, log.imu())), sum(map(len, log.odometry())), len(list(log.visits()))) == (150, 99, 24)
    assert (log.notes, log.truth.tags["tag4"].line_of_sight) == ([], False)
    done = rover("replay", log.path, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["settings"]["slam_window"]["window"], summary["written"]["bearings"]) == (40, 24)
