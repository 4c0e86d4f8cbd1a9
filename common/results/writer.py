"""Write the results folder from a run's messages.

Each file is fed by one topic, so the bytes do not depend on how the topics interleave.
"""

import contextlib
import json
import math
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..errors import RoverError
from ..files.cells import csv_name
from ..files.columns import ATTITUDE_COLUMNS, BEARING_COLUMNS, TAG_COLUMNS
from ..files.text import explaining, lookalike_warnings, writing_whole
from ..geometry import long_sigma, wrap
from ..log.truth import Truth
from ..mapfile import write_map
from ..messages import Attitude, Bearing, Finding, Floor, Pose, Smoothed, TagEstimate, TagMap
from ..rig import Rig
from .calibration import calibration_text
from .findings import Findings, merged
from .reader import read_trajectory
from .room import Reserve

SUMMARY_VERSION = 1
_ESTIMATES = ("bearing", "pose", "tags", "smoothed")
_HEADERS = {"bearings.csv": BEARING_COLUMNS, "attitude.csv": ATTITUDE_COLUMNS, "tags.csv": TAG_COLUMNS}


class ResultsWriter:
    """An observer. A file that cannot be written does not stop the others; `close` then raises."""

    def __init__(self, folder: Path, rig: Rig) -> None:
        self.folder = folder
        self.smoothed: Smoothed | None = None
        self.findings = Findings()
        self._rig = rig
        self._floor: Floor | None = None
        self._live_map: TagMap | None = None
        self._files: dict[str, BinaryIO] = {}
        self._held: dict[str, list[str]] | None = None
        self._reserve = Reserve(folder)
        self._reserve.hold(len(rig.tags))
        self._failures: dict[str, RoverError] = {}
        self._last_pose = self._last_attitude = -math.inf
        self._counts = {"poses": 0, "degraded_poses": 0, "bearings": 0, "attitudes": 0}

    @property
    def map(self) -> TagMap | None:
        """The best map so far."""
        return self.smoothed.map if self.smoothed else self._live_map

    @property
    def problem(self) -> str | None:
        return next(map(str, self._failures.values()), None)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Rows that are added meanwhile are written at its end, each file's at once."""
        held = self._held = {}
        try:
            yield
        finally:
            self._held = None
            for name, lines in held.items():
                self._append(name, lines)

    def add(self, topic: str, message: Any) -> None:
        if topic in _ESTIMATES:
            self.findings.add(message)
        if topic == "pose":
            self._add_pose(message)
        elif topic == "attitude":
            self._add_attitude(message)
        elif topic == "bearing":
            self._add_bearing(message)
        elif topic == "floor":
            self._floor = message
        elif topic == "tags":
            self._live_map = message
            self._reserve.hold(len(message.tags))
        elif topic == "smoothed":
            self.smoothed = message

    def close(self, run: dict[str, Any] | None = None, truth: Truth | None = None) -> dict[str, Any]:
        """Write what was waiting for the end, and return the summary, which includes all of `run`."""
        run, tags = run or {}, self._final_tags()
        own = self._write_smoothed()
        own += [Finding("tag-names", text) for text in lookalike_warnings(tag.name for tag in tags)]
        self._reserve.release()
        if self.map or tags:
            self._append("tags.csv", map(_tag_row, tags))
        if self.map:
            self._write_map(self.map)
        self._close_files()
        for name, error in self._failures.items():
            own.append(Finding("disk", f"{name} is missing or cut short. {error}"))
        findings = merged(
            run.get("findings", ()), run.get("warnings", ()), own, self.findings.at_the_end(truth)
        )
        summary = {"version": SUMMARY_VERSION, "rover": _release(), **run}
        summary |= {"complete": self.smoothed is not None, "written": self._counts}
        summary["findings"] = [asdict(finding) for finding in findings]
        summary["warnings"] = [finding.text for finding in findings]
        summary["tags"] = {tag.name: tag_summary(tag) for tag in tags}
        summary["calibration"] = self.map.calibration if self.map else {}
        if truth is not None and not self._failures:
            from .scoring import score

            self._write_truth(truth)
            summary["errors"] = score(self.folder, truth)
        summary = _plain(summary)
        self._append("summary.json", [json.dumps(summary, indent=2), "\n"])
        self._close_files()
        for failure in self._failures.values():
            raise failure
        return summary

    def _add_pose(self, pose: Pose) -> None:
        # A restarted stage may repeat itself, but a published pose is never revised.
        if round(pose.t, 6) > self._last_pose and math.isfinite(pose.x + pose.y + pose.heading):
            self._last_pose = round(pose.t, 6)
            self._counts["poses"] += 1
            self._counts["degraded_poses"] += bool(pose.degraded)
            self._append("trajectory.tum", [_tum_row(pose.t, pose.x, pose.y, pose.heading)])

    def _add_attitude(self, attitude: Attitude) -> None:
        rows = attitude.samples[attitude.samples[:, 0] > self._last_attitude]
        if len(rows):
            self._last_attitude = rows[-1, 0]
            self._counts["attitudes"] += len(rows)
            text = ("%.6f,%.7f,%.7f,%.7f,%.7f\n" * len(rows)) % tuple(rows.ravel().tolist())
            self._append("attitude.csv", [text])

    def _add_bearing(self, bearing: Bearing) -> None:
        self._counts["bearings"] += 1
        row = f"{bearing.measured:.6f},{csv_name(bearing.tag)},{bearing.bearing:.6f},{bearing.sigma:.6g}\n"
        self._append("bearings.csv", [row])

    def _write_smoothed(self) -> list[Finding]:
        name = "trajectory_smoothed.tum"
        if self.smoothed and len(self.smoothed.poses):
            self._append(name, (_tum_row(*row.tolist()) for row in self.smoothed.poses))
        elif self._counts["poses"]:
            with self._writing(name), writing_whole(self.folder / name):
                shutil.copyfile(self.folder / "trajectory.tum", self.folder / name)
            text = f"The final smoothing did not run, so {name} and tags.csv hold the live estimate."
            return [Finding("not-smoothed", text)]
        return []

    def _write_truth(self, truth: Truth) -> None:
        """At the trajectories' own times, since evo pairs only poses that are within 10 ms."""
        if truth.poses is not None and self._counts["poses"]:
            names = "trajectory.tum", "trajectory_smoothed.tum"
            times = np.unique(np.concatenate([read_trajectory(self.folder / name)[:, 0] for name in names]))
            if len(poses := truth.poses_at(times)):
                self._append("truth.tum", (_tum_row(*row) for row in poses.tolist()))

    def _final_tags(self) -> list[TagEstimate]:
        tags = list(self.map.tags) if self.map else []
        known = {tag.name for tag in tags}
        status = "not heard" if self.map else "not estimated"
        return tags + [TagEstimate(name, status) for name in self._rig.tags if name not in known]

    def _write_map(self, tags: TagMap) -> None:
        with self._writing("map.yaml"):
            write_map(self.folder / "map.yaml", tags, self._floor)
        if text := calibration_text(self._rig, tags):
            self._append("calibration.yaml", [text])

    def _append(self, name: str, lines: Iterable[str]) -> None:
        if name in self._failures:
            return
        if self._held is not None:
            self._held.setdefault(name, []).extend(lines)
            return
        with self._writing(name):
            text = "".join(lines)
            if name not in self._files:
                # Unbuffered, so that rows reach the disk as they come, whatever ends the run.
                self._files[name] = (self.folder / name).open("xb", buffering=0)
                if name in _HEADERS:
                    text = ",".join(_HEADERS[name]) + "\n" + text
            _write_all_or_none(self._files[name], text.encode())

    def _close_files(self) -> None:
        while self._files:
            name, file = self._files.popitem()
            with self._writing(name):
                file.close()

    @contextlib.contextmanager
    def _writing(self, name: str) -> Iterator[None]:
        try:
            with explaining(self.folder / name, "write"):
                yield
        except RoverError as error:
            self._failures.setdefault(name, error)


def _write_all_or_none(file: BinaryIO, data: bytes) -> None:
    """A failure leaves no half row, and no empty file."""
    size = file.tell()
    try:
        while data:
            data = data[file.write(data) :]
    except OSError:
        file.truncate(size)
        if not size:
            Path(file.name).unlink()
        raise


def _tum_row(t: float, x: float, y: float, heading: float) -> str:
    half = wrap(heading) / 2
    return f"{t:.6f} {x:.6f} {y:.6f} 0 0 0 {math.sin(half):.9f} {math.cos(half):.9f}\n"


def _tag_row(tag: TagEstimate) -> str:
    place = ["" if value is None else f"{value:.6f}" for value in (tag.x, tag.y, tag.z)]
    spread = [""] * 3
    if tag.covariance is not None and tag.x is not None:
        spread = [f"{value:.9g}" for value in tag.covariance[np.triu_indices(2)]]
    return ",".join([csv_name(tag.name), *place, *spread, csv_name(tag.status)]) + "\n"


def tag_summary(tag: TagEstimate) -> dict[str, Any]:
    """`sigma` is the standard deviation along the ellipse's long axis."""
    sigma = None if tag.covariance is None else long_sigma(tag.covariance)
    return {
        "status": tag.status,
        "x": tag.x,
        "y": tag.y,
        "z": tag.z,
        "sigma": sigma,
        "bearings": tag.bearings,
    }


def _plain(value: Any) -> Any:
    """A value as strict JSON can hold it."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | set | frozenset):
        return [_plain(item) for item in (value if isinstance(value, list | tuple) else sorted(value))]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def _release() -> str | None:
    try:
        return version("rover-backscatter")
    except PackageNotFoundError:
        return None
