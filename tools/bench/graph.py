"""The rows of `rover bench speed` that time the whole graph, started as a user would start it."""

import bisect
import itertools
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil

from ...common import codec
from ...common.errors import RoverError
from ...common.hardware.devices import Card
from ...common.rig import dump_rig
from ...common.runtime.discovery import RunningGraph, running_graphs
from ...common.runtime.usage import is_alive
from ..emulators import Emulation
from ..emulators.router import LOOPBACK, free_port
from ..simulator.scene import load_scene
from ..simulator.senders import Receiver
from ..simulator.world import World
from ..tap.listener import listen
from .rows import Bench, Result, Skipped

LAUNCHER = Path(__file__).parents[2] / "launcher.py"
POOL_ONLY = """
stages:
  csi_capture: {writes: [csi, bearing]}
  aoa_estimator: {reads: [csi], writes: [bearing], settings: {method: music}}
"""
PACKET_RATE = 2000
ROUTER_RATE = 1000  # frames a second
EXCITER_RATE = 2 * PACKET_RATE  # the card misses up to half: while it hops, and from the blocked tag


class _Launcher:
    """One `rover` command, with a runtime directory and a results folder of its own."""

    def __init__(self, bench: Bench, *arguments: object) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=bench.scratch))
        self.began = time.perf_counter()
        self.process = subprocess.Popen(
            [sys.executable, LAUNCHER, *map(str, arguments), "--out", self._folder / "out"],
            env=os.environ | {"ROVER_RUNTIME_DIR": str(self._folder)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.process.returncode is None:
            self.process.kill()
            self.process.communicate()

    def graph(self) -> RunningGraph:
        while not (graphs := running_graphs(self._folder)):
            if self.process.poll() is not None:
                self.finish()
                raise Skipped("the graph ended before it could be watched. Use a longer --log.")
            time.sleep(0.02)
        return graphs[0]

    def processes(self) -> list[psutil.Process]:
        launcher = psutil.Process(self.process.pid)
        return [launcher, *launcher.children(recursive=True)]

    def finish(self) -> tuple[float, dict[str, Any]]:
        """The seconds from the command to its exit, and its summary.json."""
        _, error = self.process.communicate()
        seconds = time.perf_counter() - self.began
        if self.process.returncode:
            raise Skipped(f"the graph failed: {error.strip()}")
        return seconds, json.loads((self._folder / "out/summary.json").read_text())


def _replays(bench: Bench, log: Path, *options: object) -> list[tuple[float, dict[str, Any]]]:
    runs = []
    for _ in range(1 if bench.quick else 3):
        with _Launcher(bench, "replay", log, *options) as launcher:
            runs.append(launcher.finish())
    return runs


def cost_of_replay(bench: Bench, log: Path, weigh: bool = True) -> tuple[float, float]:
    """The CPU seconds of all its processes together and, if they are weighed, their peak megabytes (PSS)."""
    before, peak = os.times(), 0.0
    with _Launcher(bench, "replay", log) as launcher:
        with suppress(psutil.Error):
            while weigh and launcher.process.poll() is None:
                peak = max(peak, sum(_proportional_megabytes(launcher.processes()).values()))
                time.sleep(0.2)
        launcher.finish()
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system, peak


def pool(bench: Bench) -> list[Result]:
    """Capture and the pool alone, so that the other stages do not compete for the cores."""
    pipeline = bench.scratch / "pool.yaml"
    pipeline.write_text(POOL_ONLY)
    rates = {}
    for workers in (1, 2, 4):
        summaries = [
            run[1] for run in _replays(bench, bench.log, "--pipeline", pipeline, "--workers", workers)
        ]
        seconds = min(summary["timings"]["stages_seconds"] for summary in summaries)
        rates[workers] = summaries[0]["topics"]["csi"]["messages"] / seconds
    cores = len(psutil.Process().cpu_affinity() or ())
    return [
        Result(
            f"Pool on MUSIC, {workers} workers",
            f"{rates[workers]:.0f} visits/s",
            f"1 worker {rates[1]:.0f} visits/s",
            rates[workers] / rates[1],
            "x",
            at_least=1.7 if workers == 2 else None,
            note=f"{cores} cores, which capture and the hub share" if workers > 2 else "",
        )
        for workers in (2, 4)
    ]


def replay(bench: Bench) -> list[Result]:
    seconds, summary = min(_replays(bench, bench.log), key=lambda run: run[0])
    span = summary["timings"]["data_seconds"]
    what = "Replay, start-up included"
    return [Result(what, f"{seconds:.2f} s", f"real time {span:.0f} s", span / seconds, "x", at_least=20)]


def latency(bench: Bench) -> list[Result]:
    with Emulation(packet_rate=EXCITER_RATE) as world:
        few, summary = _latency(bench, world, "4 tags")
    with Emulation(scene=load_scene("meeting_room").changed({"tags": 200, "called": True})) as world:
        many, _ = _latency(bench, world, "200 called tags")
    counters = summary["stages"]["csi_capture"]["counters"]
    lost = summary["dropped"] + counters.get("lost packets", 0)
    heard = f"{counters.get('packets', 0) / summary['timings']['data_seconds']:.0f} packets/s heard"
    return [
        few,
        many,
        Result(f"Live, drops at {PACKET_RATE} packets/s", heard, "", lost, "dropped", at_most=0),
    ]


def _latency(bench: Bench, world: Emulation, among: str) -> tuple[Result, dict[str, Any]]:
    rig = bench.scratch / "emulated.yaml"
    rig.write_text(dump_rig(world.rig))
    drive = ("run", "--rig", rig, "--route", "rectangle", "--duration", 2 if bench.quick else 60)
    rests = len({tag.channel for tag in world.rig.tags.values()}) == 1
    with _Launcher(bench, *drive) as launcher:
        tapped = list(listen(launcher.graph(), ("csi" if rests else "hop", "bearing", "pose")))
        _, summary = launcher.finish()
    seen: dict[str, list[dict[str, Any]]] = {"hop": [], "csi": [], "bearing": [], "pose": []}
    for item in tapped:
        seen[item.topic].append(codec.unpack(item.payload) | {"passed": item.passed})
    delays = 1000 * np.array(visit_to_pose(seen["hop"], seen["bearing"], seen["pose"], seen["csi"]))
    if not len(delays):
        raise Skipped("no pose used a bearing.")
    median, slowest = np.percentile(delays, [50, 99])
    what, note = f"Live, {among}: end of a visit to its pose, 99th percentile", f"{len(delays)} visits"
    return Result(what, f"median {median:.0f} ms", "", slowest, "ms", at_most=30, note=note), summary


def router(bench: Bench) -> list[Result]:
    """The whole live graph under a router's datagrams, which are made beforehand to spare the cores."""
    world = World(load_scene("router").changed({"radio.packet_rate": ROUTER_RATE / 4}))
    receiver, port, rig = Receiver(world), free_port(), bench.scratch / "router.yaml"
    sent = receiver.frames_sent(0, 0.5)
    frames = [frame.packets for frame in receiver.receive(sent, np.zeros((len(sent), 3)))]
    count = ROUTER_RATE * (1 if bench.quick else 30)
    with Emulation(world.rig, devices=("robot", "imu")) as robot:
        devices = robot.rig.devices.model_copy(update={"card": Card(listen=f"{LOOPBACK}:{port}")})
        rig.write_text(dump_rig(robot.rig.model_copy(update={"devices": devices})))
        with _Launcher(bench, "run", "--rig", rig) as launcher:
            next(listen(launcher.graph(), ("pose",)))
            seconds = _send(itertools.islice(itertools.cycle(frames), count), port)
            time.sleep(0.5)
            launcher.process.terminate()
            _, summary = launcher.finish()
    lost = count - summary["stages"]["csi_capture"]["counters"].get("packets", 0)
    what, rate = "Live router, four chains at 80 MHz: frames lost", f"{count / seconds:.0f} frames/s"
    return [
        Result(what, rate, f"{count:,} sent", lost, "", at_most=0),
        Result("Live router: messages dropped", "", "", summary["dropped"], "", at_most=0),
    ]


def _send(frames: Iterable[list[bytes]], port: int) -> float:
    """At ROUTER_RATE. Returns the seconds that it took."""
    began = time.perf_counter()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as link:
        for number, datagrams in enumerate(frames):
            time.sleep(max(began + number / ROUTER_RATE - time.perf_counter(), 0))
            for datagram in datagrams:
                link.sendto(datagram, (LOOPBACK, port))
    return time.perf_counter() - began


def visit_to_pose(
    hops: list[dict[str, Any]],
    bearings: list[dict[str, Any]],
    poses: list[dict[str, Any]],
    calls: Sequence[dict[str, Any]] = (),
) -> list[float]:
    """For each bearing, the seconds from the hop that ended its visit until a pose that used it was sent.

    Where the card rests, the visits are given as `calls`, and each ends with its last probe.
    """
    used = [pose for pose in poses if pose["last_bearing"] is not None]
    covered, hopped = [pose["last_bearing"] for pose in used], [hop["t"] for hop in hops]
    delays, answered = [], {(visit["t"], visit["tag"]): visit["stamps"][-1] for visit in calls}
    for bearing in bearings:
        pose, hop = (
            bisect.bisect_left(covered, bearing["t"]),
            bisect.bisect_right(hopped, bearing["measured"]),
        )
        if pose < len(used) and calls:
            delays.append(
                used[pose]["passed"] - answered.get((bearing["t"], bearing["tag"]), bearing["measured"])
            )
        elif pose < len(used) and 0 < hop < len(hops):
            delays.append(used[pose]["passed"] - min(hopped[hop], bearing["t"]))
    return delays


def memory(bench: Bench) -> list[Result]:
    seconds = 120 if bench.quick else 3600
    samples = []  # of poses so far, all megabytes, and those of the processes that keep the history
    with _Launcher(bench, "replay", bench.simulate("long_drive", {}, seconds)) as launcher:
        graph, peak = launcher.graph(), 0.0
        with suppress(RoverError, psutil.Error):  # at the end of the run
            while True:
                status = graph.status()
                sizes = _proportional_megabytes(launcher.processes())
                peak = max(peak, sum(sizes.values()))
                rows = {row["name"]: row for row in status["stages"]}
                if all(rows[name]["state"] == "running" for name in ("csi_capture", "imu_filter")):
                    history = sizes.get(rows["slam_window"]["pid"], 0.0) + sizes.get(graph.pid, 0.0)
                    samples.append((status["topics"]["pose"]["messages"], sum(sizes.values()), history))
                time.sleep(0.1 if bench.quick else 0.5)
        _, summary = launcher.finish()
    settled = np.array(samples[len(samples) // 5 :]).reshape(-1, 3)
    if len(settled) < 2 or not np.ptp(settled[:, 0]):
        raise Skipped("the replay was over too soon to see a trend.")
    hours = settled[:, 0] / summary["topics"]["pose"]["messages"] * seconds / 3600
    total, history = np.polyfit(hours, settled[:, 1:], 1)[0]
    return [
        Result("Memory of the whole graph (PSS), peak", f"{seconds} s replayed", "", peak, "MB", at_most=600),
        Result(
            "Memory growth, apart from the history",
            f"history {history:+.0f} MB/h",
            "",
            total - history,
            "MB/h",
            note="the history is in slam_window, and in the launcher as its checkpoint",
        ),
    ]


def _proportional_megabytes(processes: list[psutil.Process]) -> dict[int, float]:
    sizes = {}
    for process in processes:
        with suppress(psutil.Error):
            sizes[process.pid] = process.memory_full_info().pss / 1e6
    return sizes


def recovery(bench: Bench) -> list[Result]:
    with _Launcher(bench, "run") as launcher:
        graph = launcher.graph()
        poses = listen(graph, ["pose"])
        for _ in itertools.islice(poses, 10 if bench.quick else 400):
            pass
        slam = next(row["pid"] for row in graph.status()["stages"] if row["name"] == "slam_window")
        os.kill(slam, signal.SIGKILL)
        killed = time.time()
        # Resumed means caught up: a pose of a moment after the kill.
        resumed = (
            next(item.passed for item in poses if codec.unpack(item.payload)["t"] > killed + 0.1) - killed
        )

        left, began = [process.pid for process in launcher.processes()], time.perf_counter()
        launcher.process.kill()
        while any(map(is_alive, left)) and time.perf_counter() - began < 30:
            time.sleep(0.01)
        gone = time.perf_counter() - began
    return [
        Result("kill -9 of slam_window, to a fresh pose", "", "", resumed, "s", at_most=2),
        Result("kill -9 of the launcher, to no process", f"{len(left)} processes", "", gone, "s", at_most=3),
    ]


ROWS = {row.__name__: row for row in (pool, replay, latency, router, memory, recovery)}
