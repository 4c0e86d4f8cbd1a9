"""Where messages go, and when: the graph's queues, its event time and its back-pressure."""

import math
import sys
import time
from collections.abc import Callable, Sequence

from .. import codec
from .inbox import Inbox
from .job import NOTES, Note, Run
from .member import Member, Process, State
from .pool import Pool
from .topic import Item, Topic
from .topology import Pipeline, Stage

MAX_DELAY = 0.25  # seconds for which a silent stream can hold up its readers, live
MAX_AHEAD = 1.0  # a live stamp further than this in the future is wrong
MAX_LEAD = 10.0  # seconds of log by which one replaying source may lead another
BATCHES = 2  # under way to a process: one being dealt with, and the next
JOBS_IN_BATCH = 16
# Waking a process costs more than a message does, so what it cannot act on at once may wait this long.
UNHURRIED = 0.05  # anything for an observer; for a source, that time has moved
TIME_ALONE = 0.012  # live, that time has moved, which an urgent message may soon bring along
AHEAD_OF_TIME = 0.02  # live, a message that has come before the other inputs of its moment


class Router:
    def __init__(self, pipeline: Pipeline, run: Run, on_message: Callable[[Item], None]) -> None:
        self.run = run
        self._stages = pipeline.stages
        self._on_message = on_message
        self.topics = {
            name: Topic(name, [stage.name for stage in pipeline.writers(name)], not run.live, self._emit)
            for name in pipeline.topics
        }
        self.inboxes = {name: self._inbox(stage) for name, stage in pipeline.stages.items()}
        self._pools = [inbox for inbox in self.inboxes.values() if isinstance(inbox, Pool)]
        # A replayed source already has its whole past in the log, which also cuts the graph's loop.
        self._readers = {
            name: [self.inboxes[s.name] for s in pipeline.readers(name) if run.live or s.role != "source"]
            for name in pipeline.topics
        }
        # What a pool has worked on comes after the other inputs of its moment, so it never waits for them.
        self._urgent = {topic for pool in self._pools for topic in pool.stage.writes}
        self._racing = [
            stage
            for stage in pipeline.stages.values()
            if stage.role == "source" and any(r.stage.role != "observer" for r in self._fed_by(stage))
        ]
        self._movers = {
            name
            for name, stage in self._stages.items()
            if hasattr(sys.modules.get(stage.module), "make_safe")
        }
        self._checkpoints: dict[str, tuple[bytes, list[bytes]]] = {}

    def _inbox(self, stage: Stage) -> Inbox | Pool:
        lossless = not (self.run.live or stage.optional or stage.newest)
        return Pool(stage, lossless) if stage.role == "pool" else Inbox(stage, lossless)

    def _fed_by(self, stage: Stage) -> list[Inbox | Pool]:
        return [inbox for topic in stage.writes for inbox in self._readers[topic]]

    def _emit(self, item: Item) -> None:
        for inbox in self._readers[item.topic]:
            inbox.put(item)
        self._on_message(item)

    # What writers say.

    def publish(self, stage: Stage, topic: str, t: float, payload: bytes) -> None:
        if self._is_credible(topic, t):
            self.topics[topic].publish(stage.name, t, payload)
        else:
            self.topics[topic].refused += 1

    def advance(self, stage: Stage, topic: str, t: float) -> None:
        if t == math.inf or (t != -math.inf and self._is_credible(topic, t)):
            self.topics[topic].advance(stage.name, t)

    def _is_credible(self, topic: str, t: float) -> bool:
        """One wrong stamp, if believed, would make all that follows it late."""
        if not math.isfinite(t):
            self.topics[topic].faults["not finite"] += 1
        elif self.run.live and t > self.run.now() + MAX_AHEAD:
            self.topics[topic].faults["future"] += 1
        else:
            return True
        return False

    def notify(self, observer: str, kind: str, content: object) -> None:
        inbox = self.inboxes.get(observer)
        if inbox is not None:
            inbox.put(Item(NOTES, -math.inf, codec.encode(Note(0.0, kind, content))))

    # What readers say.

    def took(self, member: Member, batches: int, released: int) -> None:
        assert member.process
        member.process.batches -= batches
        if isinstance(inbox := self.inboxes[member.stage.name], Inbox):
            inbox.release(released)

    def settle(self, member: Member, job: int, t: float, payload: bytes) -> None:
        if isinstance(pool := self.inboxes[member.stage.name], Pool):
            pool.settle(member, job, t, payload)

    def checkpoint(self, member: Member, covered: int, state: bytes, archive: list[bytes]) -> None:
        _, kept = self._checkpoints.get(member.stage.name, (b"", []))
        kept.extend(archive)
        self._checkpoints[member.stage.name] = (state, kept)
        self.took(member, 0, covered)

    # Processes come and go.

    def resume(self, member: Member) -> None:
        """Give a new process its stage's checkpoint, and queue what came after that."""
        stage, process = member.stage, member.process
        inbox = self.inboxes[stage.name]
        assert process
        if isinstance(inbox, Inbox) and stage.role == "source" and self.run.live:
            # A source lives in the present: it needs the state of things, not their history.
            inbox.clear()
            for topic in stage.reads:
                if newest := self.topics[topic].newest:
                    inbox.put(newest)
        state, archive = self._checkpoints.get(stage.name, (b"", []))
        for entry in archive:
            process.send("archive", entry)
        process.send("resume", inbox.released if isinstance(inbox, Inbox) else 0, state)

    def take_back(self, member: Member) -> None:
        """Its process has gone, with whatever it had not finished."""
        inbox = self.inboxes[member.stage.name]
        if isinstance(inbox, Pool):
            inbox.take_back(member)
            return
        inbox.rewind()
        for topic in member.stage.writes:
            self.topics[topic].restart(member.stage.name)

    def close(self, stage: Stage) -> None:
        self.inboxes[stage.name].close()
        self._checkpoints.pop(stage.name, None)
        if stage.role != "pool":
            for topic in stage.writes:
                self.topics[topic].advance(stage.name, math.inf)

    def is_drained(self, stage: Stage) -> bool:
        return all(self.topics[topic].progress(stage.name) == math.inf for topic in stage.writes)

    def output(self, stage: Stage) -> int:
        return sum(self.topics[topic].messages for topic in stage.writes)

    # Delivery.

    def dispatch(self, members: Sequence[Member]) -> None:
        """Send each running process what it has room for."""
        for pool in self._pools:
            self._pass_on(pool)
        now = time.monotonic()
        running = [(m, m.process) for m in members if m.process and m.state == State.RUNNING]
        # With no new pose, the controller stops the wheels.
        hold = any(member.in_debugger(now) for member in members)
        for member, process in running:
            inbox = self.inboxes[member.stage.name]
            if process.batches >= BATCHES or process.yielding or (hold and member.stage.name in self._movers):
                continue
            if isinstance(inbox, Pool):
                self._lend(inbox, member, process)
            else:
                self._deliver(inbox, process, now)
        for member, process in running:
            if process.owed and not self._must_wait(member.stage):
                process.send("go", process.owed)
                process.owed = 0

    def _pass_on(self, pool: Pool) -> None:
        stage = pool.stage
        for t, payload in pool.results():
            self.publish(stage, stage.writes[0], t, payload)
        fed_up_to = math.inf if pool.closed else self.topics[stage.reads[0]].watermark
        output, done = self.topics[stage.writes[0]], min(pool.done_up_to, fed_up_to)
        if done > output.progress(stage.name):
            output.advance(stage.name, done)

    def _lend(self, pool: Pool, member: Member, process: Process) -> None:
        # Live, a job queued at one busy worker would wait while another is idle.
        depth, most = (1, JOBS_IN_BATCH // 4) if self.run.live else (BATCHES, JOBS_IN_BATCH)
        while len(pool) and process.batches < depth and not self._must_wait(member.stage):
            share = math.ceil(len(pool) / member.stage.workers)
            process.send("jobs", pool.lend(member, min(most, share)))
            process.batches += 1

    def _deliver(self, inbox: Inbox, process: Process, now: float) -> None:
        if self._is_due(inbox, process, now):
            items = inbox.take()
            if not len(inbox):
                process.complete = self._complete(inbox.stage, process, now)
            process.send("batch", process.complete, [(item.topic, item.payload) for item in items])
            process.batches += 1
            process.sent_at = now

    def _is_due(self, inbox: Inbox, process: Process, now: float) -> bool:
        stage, waiting, idle = inbox.stage, len(inbox), now - process.sent_at
        if stage.role == "observer":
            return bool(waiting) and (idle >= UNHURRIED or inbox.full)
        prompt = stage.role == "source" or stage.newest or not self.run.live or inbox.holds(self._urgent)
        if waiting and (prompt or idle >= AHEAD_OF_TIME):
            return True
        if stage.role == "source" and (
            idle < UNHURRIED or stage.newest or not (self.run.live and stage.reads)
        ):
            return False
        if self.run.live and idle < TIME_ALONE:
            return False
        return self._complete(stage, process, now) > process.complete

    def _complete(self, stage: Stage, process: Process, now: float) -> float:
        complete = min((self.topics[topic].watermark for topic in stage.reads), default=-math.inf)
        if self.run.live:
            # In steps, or else every turn of the hub would wake the stage.
            complete = max(complete, math.floor((now + self.run.epoch - MAX_DELAY) * 50) / 50)
        return max(complete, process.complete)

    def _must_wait(self, stage: Stage) -> bool:
        """Back-pressure. The source that is furthest behind waits only for its readers, so none deadlocks."""
        if self.run.live:
            return False
        if any(inbox.full for inbox in self._fed_by(stage)):
            return True
        return stage.role == "source" and math.inf > self._position(stage) > self.position() + MAX_LEAD

    def _position(self, stage: Stage) -> float:
        marks = [self.topics[topic].progress(stage.name) for topic in stage.writes]
        return max((mark for mark in marks if mark < math.inf), default=math.inf)

    def position(self) -> float:
        """How far the slowest source has come."""
        return min(map(self._position, self._racing), default=math.inf)
