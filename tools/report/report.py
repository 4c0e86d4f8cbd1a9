"""The observer that writes a run's report."""

import importlib
import logging
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...common.files.text import writing_whole
from ...common.log.truth import Truth
from ...common.messages import Finding
from ...common.results.findings import Findings, merged
from .digest import Digest
from .history import History

PLAYBACK_LINK = '<a href="view.html">Play the run again</a>'


class Report:
    """The same messages give the same bytes, however the topics were interleaved."""

    TOPICS = ("attitude", "bearing", "pose", "tags", "smoothed", "floor")

    def __init__(self) -> None:
        self._history, self._findings = History(), Findings()
        # Loading matplotlib takes longer than drawing, so it is done while the run goes on.
        logging.getLogger("matplotlib").setLevel(logging.ERROR)  # It chatters about its font cache.
        self._loading = threading.Thread(target=importlib.import_module, args=(".page", __package__))
        self._loading.start()

    def load(self) -> None:
        """Wait until the drawing library is loaded."""
        self._loading.join()

    def add(self, topic: str, message: Any) -> None:
        if topic in self.TOPICS:
            self._history.add(message)
            self._findings.add(message)

    def write(
        self,
        folder: Path,
        title: str,
        truth: Truth | None = None,
        errors: Mapping[str, Any] | None = None,
        warnings: Iterable[Finding | str] = (),
    ) -> None:
        """Write report.html and map.png. `errors` are the run's scores, as in summary.json."""
        self.load()
        from . import figures, page
        from .map import save_picture

        digest = Digest(self._history, title, truth, errors or {})
        link = PLAYBACK_LINK if (folder / "view.html").exists() else ""
        with figures.themed():
            html = page.render(digest, merged(warnings, self._findings.at_the_end(truth)), link)
            with writing_whole(folder / "report.html"):
                (folder / "report.html").write_text(html, "utf-8", errors="replace")
            with writing_whole(folder / "map.png"):
                save_picture(digest, folder / "map.png")
