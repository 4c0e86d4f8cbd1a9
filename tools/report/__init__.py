"""The report of a run: report.html and map.png."""

from rover.tools.report.report import Report

__all__ = ["Report"]
