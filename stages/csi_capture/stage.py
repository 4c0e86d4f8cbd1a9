"""Publishes channel visits: from the card when live, and from the log in a replay."""

import heapq
import math
from collections import Counter
from collections.abc import Iterator

from pydantic import Field

from ...common import settings
from ...common.hardware.devices import Card
from ...common.log import Log
from ...common.messages import Bearing, Hop, Visit
from ...common.node import Node
from ...common.radio.frames import Radio
from ...common.radio.radios import DEFAULT_RADIO
from .capture import Capture, check_channel
from .health import Health
from .source import Source, SourceLost
from .sources import open_source
from .visits import NO_ADDRESS, log_visits

POLL = 0.005  # s between reads while packets flow, so that each does not cost a wake-up
CALL_POLL = 0.002  # s, while a called tag has yet to send its last probe or fall silent
ADVANCE = 0.01
REPORT = 0.5
REOPEN = 0.5

DEVICE_DRIVER = True


class Settings(settings.Settings):
    guard: float = Field(default=0.003, ge=0, le=0.1)  # s after a hop, in which packets are discarded


def main(node: Node) -> None:
    if node.log:
        _replay(node, node.log)
    elif node.rig.devices.card and "csi" in node.sensors:
        _Live(node, node.rig.devices.card).run()


def _replay(node: Node, log: Log) -> None:
    counts: Counter[str] = Counter()
    streams: dict[str, Iterator[Visit | Bearing]] = {}
    if "csi" in node.sensors & log.sensors:
        streams["csi"] = log_visits(log, node.rig, counts)
    if "bearings" in node.sensors & log.sensors:
        streams["bearing"] = log.bearings()
    for topic in {"csi", "bearing"} - streams.keys():
        node.advance(topic, math.inf)
    reported = -math.inf
    for message in heapq.merge(*streams.values(), key=lambda message: message.t):
        if node.stopping:
            break
        if len(streams) > 1:  # the one that is silent must keep up
            for topic in streams:
                node.advance(topic, math.nextafter(message.t, -math.inf))
        node.publish("csi" if isinstance(message, Visit) else "bearing", message)
        if message.t - reported > node.batch:
            _hand_over(node, counts)
            reported = message.t
    _hand_over(node, counts)


class _Live:
    def __init__(self, node: Node, card: Card) -> None:
        self._node, self._card = node, card
        self._capture = Capture(node.rig, DEFAULT_RADIO, node.settings.guard)
        self._source: Source | None = None if node.restarts else open_source(card)
        if self._source and self._source.radio:
            check_channel(node.rig, self._source.radio)
        self._checked: Radio | None = None
        self._next_open = self._advanced = self._reported = -math.inf

    def run(self) -> None:
        node, capture = self._node, self._capture
        node.advance("bearing", math.inf)
        node.ready()
        if self._source and self._card.direct:
            # If its buffer overflowed while the other stages started, old records would pass for the newest.
            self._source.close()
            self._source = open_source(self._card)
        health = Health(node.rig, node.now())
        flowing = False
        try:
            while not node.stopping:
                watch = () if flowing or not self._source else self._source.watch
                pause = ADVANCE if watch else CALL_POLL if capture.amid_call else POLL
                for _, message in node.receive(pause, watch):
                    if isinstance(message, Hop):
                        capture.add_hop(message)
                flowing = self._read()
                self._publish(node.complete)
                flowing |= capture.amid_call
                if node.now() - self._reported > REPORT:
                    self._report(health)
            self._publish(math.inf)
            self._report(health)
        finally:
            if self._source:
                self._source.close()

    def _read(self) -> bool:
        node = self._node
        try:
            if self._source is None:
                if node.now() < self._next_open:
                    return False
                self._source = open_source(self._card)
                self._capture.restart()
                node.count("reopened")
                node.problem("card", None)
            records = self._source.read()
        except SourceLost as error:
            node.problem("card", str(error))
            if self._source:
                _hand_over(node, self._source.counts)
                self._source.close()
            self._source, self._next_open = None, node.now() + REOPEN
            return False
        if records and (radio := self._source.radio):
            if radio is not self._checked:
                check_channel(node.rig, radio)
                self._capture.use(radio)
                self._checked = radio
            self._capture.add_records(records, node.now())
        return bool(records)

    def _publish(self, hops_complete: float) -> None:
        now = max(self._node.now(), math.nextafter(self._advanced, math.inf))
        visits = self._capture.visits(hops_complete, now)
        if visits or now - self._advanced >= ADVANCE:
            with self._node.together():
                for visit in visits:
                    self._node.publish("csi", visit)
                self._node.advance("csi", now)
            self._advanced = now

    def _report(self, health: Health) -> None:
        node, capture = self._node, self._capture
        self._reported = node.now()
        dropped = self._source.counts["dropped datagrams"] if self._source else 0
        health.lost(capture.counts["lost packets"] + dropped, self._reported)
        health.unaddressed(capture.counts[NO_ADDRESS], self._reported)
        for key, text in health.problems(capture.last_heard, self._reported).items():
            node.problem(key, text)
        _hand_over(node, capture.counts)
        if self._source:
            _hand_over(node, self._source.counts)


def _hand_over(node: Node, counts: Counter[str]) -> None:
    for name, count in (+counts).items():
        node.count(name, count)
    counts.clear()
