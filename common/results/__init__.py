"""The results folder: written as a run goes, and read back for scoring."""

from rover.common.results.folder import claim_folder, filling
from rover.common.results.reader import read_attitude, read_bearings, read_tags, read_trajectory
from rover.common.results.writer import ResultsWriter

__all__ = [
    "ResultsWriter",
    "claim_folder",
    "filling",
    "read_attitude",
    "read_bearings",
    "read_tags",
    "read_trajectory",
]
