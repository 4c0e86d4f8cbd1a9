"""The observer that writes a run's report."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rover.common.text import explaining
from rover.common.truth import Truth
from rover.tools.report import page
from rover.tools.report.findings import Findings
from rover.tools.report.history import History
from rover.tools.report.map import picture
from rover.tools.report.warnings import collect


class Report:
    """The same messages give the same bytes, however the topics were interleaved."""

    TOPICS = ("attitude", "bearing", "pose", "tags", "smoothed")

    def __init__(self) -> None:
        self._history = History()

    def add(self, topic: str, message: Any) -> None:
        if topic in self.TOPICS:
            self._history.add(message)

    def write(
        self,
        folder: Path,
        title: str,
        truth: Truth | None = None,
        errors: Mapping[str, Any] | None = None,
        warnings: Iterable[str] = (),
    ) -> None:
        """Write report.html and map.png. `errors` are the run's scores, as in summary.json."""
        findings = Findings(self._history, title, truth, errors or {})
        html = page.render(findings, collect(findings, warnings))
        with explaining(folder / "report.html", "write"):
            (folder / "report.html").write_text(html, "utf-8", errors="replace")
        with explaining(folder / "map.png", "write"):
            picture(findings).save(folder / "map.png")
