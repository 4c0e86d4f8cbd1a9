"""Read the files of a results folder back."""

import math
from pathlib import Path

import numpy as np

from ..files.columns import ATTITUDE_COLUMNS, BEARING_COLUMNS, TAG_COLUMNS
from ..files.csvfile import Table
from ..geometry import Array
from ..messages import Bearing, TagEstimate


def read_trajectory(path: Path) -> Array:
    """Rows of `t, x, y, heading` from a TUM file."""
    t, x, y, qz, qw = np.loadtxt(path, usecols=(0, 1, 2, 6, 7), ndmin=2, unpack=True)
    return np.column_stack([t, x, y, np.arctan2(2 * qw * qz, qw**2 - qz**2)])


def read_attitude(path: Path) -> Array:
    return Table(path, ATTITUDE_COLUMNS).array()


def read_bearings(path: Path) -> list[Bearing]:
    bearings: list[Bearing] = []
    for rows in Table(path, BEARING_COLUMNS, text=("tag",)).batches():
        bearings += map(Bearing, rows["t"], rows["t"], rows["tag"], rows["bearing"], rows["sigma"])
    return bearings


def read_tags(path: Path) -> tuple[TagEstimate, ...]:
    tags = []
    for row in Table(path, TAG_COLUMNS, text=("tag", "status")).rows():
        x, y, z, xx, xy, yy = (None if math.isnan(row[name]) else row[name] for name in TAG_COLUMNS[1:7])
        covariance = None if xx is None else np.array([[xx, xy], [xy, yy]])
        tags.append(TagEstimate(row["tag"], row["status"], x, y, z, covariance))
    return tuple(tags)
