"""The rows with hundreds of tags: against iSAM2, and against a tenth of the tags."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...common.geometry import Array
from ...common.log import open_log
from ...common.results.scoring import track_errors
from ..offline import read_inputs
from . import gtsam_peer
from .graph import cost_of_replay
from .rows import Bench, Result, peer
from .window import timed

DENSITY, AISLE = 0.65, 3.0  # tags in a square metre, and m between aisles


def hall(tags: int) -> dict[str, Any]:
    """Changes to a scene: a hall twice as long as wide, driven aisle by aisle and back along one end."""
    aisles = max(round(math.sqrt(tags / DENSITY / 2) / AISLE), 1)
    length = tags / DENSITY / (aisles * AISLE)
    corners = [(x, k * AISLE) for k in range(aisles) for x in ((0, length), (length, 0))[k % 2]][1:]
    corners += [(0, corners[-1][1])] * (aisles % 2) + [(0, 0)] * (aisles > 1)
    return {
        "sensor": "bearings",
        "tags": tags,
        "room.x": (-2, length + 2),
        "room.y": (-2, (aisles - 1) * AISLE + 2),
        "route.lap": [{"to": corner} for corner in corners],
        "route.laps": 1,
        "radio.range": 3.3,
        "bearings.rate": 1.1,
    }


def _wheeled_hall(bench: Bench, tags: int) -> Path:
    folder = bench.simulate(f"hall_{tags}", hall(tags))
    (folder / "imu.csv").unlink(missing_ok=True)
    return folder


def isam2(bench: Bench) -> list[Result]:
    """On the user's log if it has plain bearings and wheels alone, and else on a hall of 400 tags."""
    peer("gtsam")
    if not (folder := bench.given) or open_log(folder, check=False).sensors != {"bearings", "odometry"}:
        folder = _wheeled_hall(bench, 400)
    log = open_log(folder, check=False)
    estimator = timed(read_inputs(log)).estimator
    ours, theirs = cost_of_replay(bench, folder, weigh=False)[0], gtsam_peer.isam2(estimator.graph)
    what, note = f"{len(estimator.tags.all)} tags", "iSAM2 reads no log, places no tag and writes no results"
    seconds = f"{ours:.1f} s", f"iSAM2 {theirs.total:.1f} s", ours / theirs.total
    results = [Result(f"{what}: CPU time of the whole replay", *seconds, "x", at_most=1, note=note)]
    true = log.truth.tags if log.truth else {}
    if placed := [tag for tag in estimator.tags.all if tag.landmark >= 0 and tag.name in true]:
        landmarks, places = [tag.landmark for tag in placed], np.array([true[tag.name][:2] for tag in placed])
        mine, peers = (
            _aligned_error(found, places)
            for found in (estimator.graph.landmarks(np.array(landmarks)), theirs.places[landmarks])
        )
        metres = f"{mine:.3f} m", f"iSAM2 {peers:.3f} m", mine / peers
        results.append(Result(f"{what}: their mean error, aligned", *metres, "x", at_most=1.25))
    return results


def _aligned_error(found: Array, true: Array) -> float:
    """The mean distance that is left when the map is turned and moved onto the truth."""
    numbered = (np.column_stack([np.arange(len(each)), each, np.zeros(len(each))]) for each in (found, true))
    return float(track_errors(next(numbered), next(numbered), align=True)[0][:, 1].mean())


def thousand(bench: Bench) -> list[Result]:
    folders = [_wheeled_hall(bench, tags) for tags in (1000, 100)]
    updates = [1000 * timed(read_inputs(open_log(folder, check=False))).update for folder in folders]
    seconds, megabytes = zip(*(cost_of_replay(bench, folder) for folder in folders), strict=True)

    def against(what: str, figures: Sequence[float], unit: str, at_most: float) -> Result:
        many, few = (f"{figure:.1f} {unit}" for figure in figures)
        return Result(
            f"1,000 tags against 100: {what}", many, few, figures[0] / figures[1], "x", None, at_most
        )

    return [
        against("one update", updates, "ms", 1.5),
        against("CPU time of the replay", seconds, "s", 12),
        against("memory", megabytes, "MB", 12),
        Result("1,000 tags: memory of the whole graph (PSS)", "", "", megabytes[0], "MB", at_most=1000),
    ]


ROWS = {"isam2": isam2, "thousand": thousand}
