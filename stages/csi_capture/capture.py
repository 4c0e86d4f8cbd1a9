"""Live packets into visits: stamped on the host's clock, and given to the channel that the card was on."""

import math
from collections import Counter, deque
from typing import NamedTuple

from ...common.errors import RoverError
from ...common.messages import Hop, Visit
from ...common.radio.frames import Radio, SelfContained
from ...common.rig import Rig
from .clock import CardClock
from .visits import LIVE_CALL, Stay, Stays, why_left_out

_HOPS_KEPT = 128  # some seconds' worth, for a logger that writes in blocks
_MOST_WAITING = 20_000


class _Tuning(NamedTuple):
    left: float  # the previous channel ends
    settled: float  # this one begins
    channel: int


def check_channel(rig: Rig, radio: Radio) -> None:
    """Refuses a rig under which this radio's packets would be on no known channel."""
    card = rig.devices.card
    if card and not (card.tunable or rig.fixed_channel or isinstance(radio, SelfContained)):
        raise RoverError(
            f"The rig does not say which channel {card.file} is captured on. Give devices.card.channel, "
            "or devices.card.interface to let Rover hop."
        )


class Capture:
    """Takes hops and packets as they come. Neither need come promptly, only each in its own order."""

    def __init__(self, rig: Rig, radio: Radio, guard: float) -> None:
        self.counts: Counter[str] = Counter()
        self.last_heard: dict[int | str, float] = {}  # by channel, and by the MAC of a listed tag
        self._rig, self._guard = rig, guard
        self.use(radio)
        self._rests = rig.calls_on(rig.fixed_channel)
        self._direct = bool(rig.devices.card and rig.devices.card.direct)
        self._clock = CardClock()
        self._counter: int | None = None
        self._hops: deque[_Tuning] = deque(maxlen=_HOPS_KEPT)  # first, the one that the last packet followed
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._lag = 0.0  # of the newest packet, which a pipe or a network may have held up
        self._stays = Stays(LIVE_CALL)
        self._done: list[Stay] = []

    def use(self, radio: Radio) -> None:
        self.radio, self._follows_hops = radio, not isinstance(radio, SelfContained)

    def add_hop(self, hop: Hop) -> None:
        edges = (hop.t, hop.t) if hop.left is None else (hop.left, hop.t + self._guard)
        self._hops.append(_Tuning(*edges, hop.channel))

    def add_records(self, records: list[bytes], arrival: float) -> None:
        if not records:
            return
        clocks, counters = zip(*map(self.radio.clock_and_count, records), strict=True)
        self._count_gaps(counters)
        stamps = self._clock.stamps(clocks, arrival)
        self._waiting.extend(zip(stamps, records, strict=True))
        self._lag = 0.0 if self._direct else arrival - stamps[-1]
        self.counts.update({"packets": len(records), "clock jumps": self._clock.jumps})
        self._clock.jumps = 0
        while len(self._waiting) > _MOST_WAITING:
            self._waiting.popleft()
            self.counts["dropped packets"] += 1

    @property
    def amid_call(self) -> bool:
        """Whether a called tag's visit is open, which a short silence will end."""
        return self._stays.called is not None

    def restart(self) -> None:
        """The source was reopened, so its clock and counter may have started again."""
        self._clock, self._counter = CardClock(), None

    def visits(self, hops_complete: float, now: float) -> list[Visit]:
        """The visits that are over, given that every hop up to `hops_complete` has been added."""
        known = max(hops_complete, self._hops[-1].settled) if self._hops else hops_complete
        # With only called tags the card rests, so no hop is worth waiting for.
        if (not self._follows_hops or self._rests) and hops_complete < math.inf:
            known = now - self._lag
        while self._waiting and self._waiting[0][0] <= known:
            t, record = self._waiting.popleft()
            channel = self._channel_at(t) if self._follows_hops else 0
            if channel is not None:
                self._keep(t, channel, record)
        self._close(math.inf if self._follows_hops and len(self._hops) > 1 and self._leaves() else known)
        done, self._done = self._done, []
        self.counts["visits"] += len(done)
        radio = self.radio.name
        return [stay.close(now, tag, radio) for stay in done if (tag := self._rig.tag_of(stay.sender))]

    def _channel_at(self, t: float) -> int | None:
        hops = self._hops
        while len(hops) > 1 and t >= hops[1].left:
            if self._leaves():
                self._close(math.inf)
            hops.popleft()
        if hops and t >= hops[0].settled:
            return hops[0].channel
        self.counts["packets in the guard"] += 1
        return None

    def _leaves(self) -> bool:
        """Whether the next hop ends the visits under way. Senders that share a channel outlast its dwells."""
        channel = self._hops[0].channel
        return channel != self._hops[1].channel or not (
            self.radio.names_senders or self._rig.calls_on(channel)
        )

    def _keep(self, t: float, channel: int, record: bytes) -> None:
        sender = self.radio.sender(record, channel)
        if not sender.channel or (tag := self._rig.tag_of(sender)) is None:
            self.counts[why_left_out(sender, self._rig)] += 1
            return
        self._done += [stay for _, stay in self._stays.add(t, self._rig.identify(sender), record)]
        self.last_heard[sender.channel] = t
        if (listed := self._rig.tags.get(tag)) and listed.mac:
            self.last_heard[listed.mac] = t

    def _close(self, t: float) -> None:
        self._done += [stay for _, stay in self._stays.until(t)]

    def _count_gaps(self, counters: tuple[int | None, ...]) -> None:
        for counter in counters:
            if counter is None:
                return
            missed = 0 if self._counter is None else (counter - self._counter - 1) % 2**16
            if 0 < missed < 2**15:  # more than that is a counter that started again
                self.counts["lost packets"] += missed
            self._counter = counter
