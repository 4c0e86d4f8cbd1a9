"""The process that writes the results folder, the report and, live, the recording."""

from pathlib import Path
from typing import Any

import numpy as np

from ...common import settings
from ...common.log import RECORDING
from ...common.log.truth import TrueTag, Truth
from ...common.results import ResultsWriter
from ...common.results.findings import merged
from ...common.runtime.bus_node import BusNode
from ...common.runtime.job import NOTES
from ..report import Report
from ..view.playback import Playback

ORPHANED = {
    "ended": "The launcher was killed.",
    "findings": [{"code": "failed", "text": "The launcher was killed, which ended the run."}],
}


class Settings(settings.Settings):
    folder: str
    title: str
    in_force: dict[str, Any]


def main(node: BusNode) -> None:
    report = Report()
    if node.log is None:
        from ...common.log.recording import Recorder

        report.load()  # before the start, or the first poses would wait for the cores
    node.ready()
    if not node.started:
        return
    folder = Path(node.settings.folder)
    writer, playback = ResultsWriter(folder, node.rig), Playback(node.rig)
    recorder = (
        None if node.log else Recorder(folder / RECORDING, node.rig, node.settings.in_force, node.sensors)
    )
    observers: list[Any] = [writer, report, playback, *([recorder] if recorder else [])]
    truth = node.log.truth if node.log else None
    emulated: list[dict[str, Any]] = []
    outcome = None
    while outcome is None and not node.stopping:
        with writer.together():
            for topic, message in node.receive():
                if topic != NOTES:
                    for observer in observers:
                        observer.add(topic, message)
                elif message.kind == "truth":
                    emulated.append(message.content)
                elif message.kind == "outcome":
                    outcome = message.content
        node.tell_findings(writer.findings.so_far())
        node.problem("disk", writer.problem)
        if recorder:
            node.problem("recording", recorder.problem)
    truth = truth or _joined(emulated)
    if recorder:
        recorder.close(truth)
    summary = writer.close(outcome or ORPHANED, truth)
    findings, errors = merged(summary["findings"]), summary.get("errors", {})
    node.tell_findings(findings)
    try:
        playback.write(folder, node.settings.title, truth, bool(errors.get("aligned")), findings)
    finally:
        report.write(folder, node.settings.title, truth, errors, findings)


def _joined(pieces: list[dict[str, Any]]) -> Truth | None:
    if not pieces:
        return None
    tags = {name: TrueTag(*place) for name, place in pieces[-1]["tags"].items()}
    return Truth(np.concatenate([piece["poses"] for piece in pieces]), tags, walls=pieces[-1]["walls"])
