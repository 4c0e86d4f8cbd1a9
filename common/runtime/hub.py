"""The launcher's sockets and its loop. Every message of the graph passes through here, unopened."""

import math
import time
from collections.abc import Callable, Collection
from typing import Any

import zmq

from .. import codec
from ..messages import Finding
from . import bus
from .bus import Endpoint, Peer
from .discovery import OwnGraph
from .fork_server import ForkServer
from .hosts import Hosts, RemoteHost
from .job import Run
from .member import Member, Process
from .router import Router
from .status import Monitor, code_of
from .supervisor import Supervisor
from .topic import Item
from .topology import Pipeline

TICK = 0.02
MOST_FRAMES = 200  # read in one turn, so that a flood cannot starve the rest
MOST_COUNTED = 2**53  # so that a counter still fits in a message


class Hub:
    def __init__(
        self,
        pipeline: Pipeline,
        run: Run,
        folder: OwnGraph,
        server: ForkServer,
        say: Callable[[str], None],
        reserved: Collection[str] = (),
    ) -> None:
        self.router = Router(pipeline, run, self._on_message)
        self.supervisor = Supervisor(pipeline, run, self.router, server, say, reserved)
        self.hosts = Hosts(self.supervisor)
        self.monitor = Monitor(self.supervisor, self.router, self.hosts)
        self.problems: dict[tuple[str, str], str] = {}  # the last word of each that a stage has ever had
        self._run, self._server, self._say = run, server, say
        self._speakers: dict[Peer, Member] = {}
        self._tapped: set[bytes] = set()
        self._ticked = self._sampled = 0.0
        self._context = bus.new_context()
        try:
            self._open_sockets(pipeline, folder)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self.monitor.sample()

    def _open_sockets(self, pipeline: Pipeline, folder: OwnGraph) -> None:
        self._server.endpoint = Endpoint(folder.url("hub"))
        self._local = bus.listen(self._context, self._server.endpoint)
        self._taps = self._context.socket(zmq.XPUB)
        self._taps.sndhwm = bus.TAP_BACKLOG
        self._taps.bind(folder.url("tap"))
        self._handlers: dict[Any, Callable[[], None]] = {
            self._local: lambda: self._read(self._local),
            self._taps: self._read_subscriptions,
        }
        if pipeline.network:
            endpoint = Endpoint(pipeline.network.url(), pipeline.network.load_keys())
            gatekeeper = bus.Gatekeeper(self._context, endpoint.keys)
            self._handlers[gatekeeper.socket] = lambda: self._admit(gatekeeper)
            remote = bus.listen(self._context, endpoint, guarded=True)
            self._handlers[remote] = lambda: self._read(remote)
        self._handlers[self._server.fileno()] = self._read_exits
        self._polled = [(source, zmq.POLLIN) for source in self._handlers]

    def step(self) -> None:
        """Wait briefly for news, and act on it."""
        for source, _ in zmq.zmq_poll(self._polled, int(TICK * 1000)):
            self._handlers[source]()
        now = time.monotonic()
        if now - self._ticked >= TICK:
            self._ticked = now
            self.supervisor.tick()
            self.hosts.tick()
        if now - self._sampled >= 1.0:
            self._sampled = now
            self.monitor.sample()
            self._speakers.clear()
        self.router.dispatch(self.supervisor.members)

    def close(self) -> None:
        self.hosts.dismiss()
        self._context.destroy()

    def _on_message(self, item: Item) -> None:
        now = self._run.now()
        self.monitor.observe(item, now)
        if self._tapped and (prefix := bus.tap_prefix(item.topic)) in self._tapped:
            header = codec.pack([self.router.topics[item.topic].messages, now])
            self._taps.send_multipart([prefix, header, item.payload])

    def _read_subscriptions(self) -> None:
        event = self._taps.recv()
        (self._tapped.add if event[:1] == b"\1" else self._tapped.discard)(event[1:])

    def _admit(self, gatekeeper: bus.Gatekeeper) -> None:
        if not gatekeeper.answer():
            self.monitor.faults["peers refused"] += 1

    def _read_exits(self) -> None:
        # What a process said before it died comes first.
        self._read(self._local)
        for event in self._server.events():
            self._from_parent(event)

    def _from_parent(self, event: list[Any]) -> None:
        match event:
            case ["exited", ticket, status]:
                self.supervisor.exited(ticket, status)
            case ["paused", ticket, stopped]:
                self.supervisor.paused(ticket, stopped)

    def _read(self, socket: zmq.Socket[bytes]) -> None:
        for _ in range(MOST_FRAMES):
            if not bus.waiting(socket):
                return
            identity, *parts = socket.recv_multipart()
            peer = Peer(socket, identity)
            try:
                commands = bus.parse(parts[0], bus.TO_HUB)
            except codec.MalformedMessage as error:
                self.monitor.faults["malformed frames"] += 1
                if isinstance(error, bus.OtherProtocol):
                    peer.send("refused", str(error))
                continue
            self._route(peer, commands)

    def _route(self, peer: Peer, commands: list[list[Any]]) -> None:
        member = self._speakers.get(peer)
        if not (member and member.process and member.process.peer == peer):
            member = self.supervisor.speaker(peer)
        if member and (process := member.process):
            self._speakers[peer] = member
            process.heard = time.monotonic()
            for command in commands:
                if member.process is process and not member.done:
                    self._from_stage(member, process, command)
                elif command[0] == "ended" and member.process is process:
                    self.supervisor.ended(member, "returned", "")
        elif host := self.hosts.by_peer.get(peer):
            host.heard = time.monotonic()
            for command in commands[:1]:
                self._from_host(host, command)
        else:
            self._from_stranger(peer, commands[0] if commands else [])

    def _from_stage(self, member: Member, process: Process, command: list[Any]) -> None:
        stage = member.stage
        match command:
            case ["advance", topic, t] if topic in stage.writes:
                # One that only makes way for another process cannot end the stream.
                if not (process.yielding and t == math.inf):
                    self.router.advance(stage, topic, t)
            case ["publish", topic, t, payload] if topic in stage.writes:
                self.router.publish(stage, topic, t, payload)
            case ["took", batches, released]:
                self.router.took(member, batches, released)
            case ["result", job, t, payload]:
                self.router.settle(member, job, t, payload)
            case ["pace"]:
                process.owed += 1
            case ["count", name, n]:
                member.counters[name] = max(-MOST_COUNTED, min(member.counters[name] + n, MOST_COUNTED))
            case ["checkpoint", covered, state, archive]:
                self.router.checkpoint(member, covered, state, archive)
            case ["problem", key, text]:
                self._note_problem(member, key, text)
            case ["findings", codes, texts] if stage.role == "observer":
                self.monitor.findings = list(map(Finding, map(str, codes), map(str, texts)))
            case ["say", text]:
                self._say(text)
            case ["ready"]:
                self.supervisor.ready(member)
            case ["end_run", reason]:
                self.supervisor.stop(reason)
            case ["ended", outcome, error]:
                self.supervisor.ended(member, outcome, error)
            case _:
                self.monitor.faults["malformed frames"] += 1

    def _note_problem(self, member: Member, key: str, text: str) -> None:
        if not text:
            member.problems.pop(key, None)
            return
        if (member.stage.name, key) not in self.problems:
            self._say(f"Warning [{code_of(key)}]: {member.stage.name.lstrip('_')}: {text}")
        member.problems[key] = self.problems[member.stage.name, key] = text

    def _from_host(self, host: RemoteHost, command: list[Any]) -> None:
        match command:
            case ["pong", sent, monotonic, wall, usage]:
                self.hosts.pong(host, sent, monotonic, wall, usage)
            case ["leave"]:
                self.hosts.drop(host, "left")
            case ["exited" | "paused", ticket, _]:
                if (member := self.supervisor.holder(ticket)) and member.host == host.name:
                    self._from_parent(command)

    def _from_stranger(self, peer: Peer, command: list[Any]) -> None:
        is_local = peer.socket is self._local
        match command:
            case ["hello", ticket, pid]:
                self.supervisor.greet(peer, ticket, pid)
            case ["join", name, token, workers]:
                self.hosts.join(peer, name, token, workers)
            case ["attach", stage, pid] if is_local:
                self.supervisor.claim(peer, stage, pid)
            case ["status"] if is_local:
                peer.send("status", self.monitor.status())
            case _:
                peer.send("bye")
