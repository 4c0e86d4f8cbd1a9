import shutil
import socket
import struct
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rover.common.errors import RoverError
from rover.common.hardware import devices, netlink
from rover.common.local_node import LocalNode
from rover.common.radio.channels import CHANNELS_5GHZ
from rover.common.radio.intel5300 import decode
from rover.common.rig import Rig
from rover.stages.channel_hopper import schedule as scheduling
from rover.stages.channel_hopper import stage as hopper_stage
from rover.stages.channel_hopper.nl80211 import Nl80211
from rover.stages.channel_hopper.schedule import Schedule, channels_to_sweep
from rover.stages.channel_hopper.tuner import CardLost, ChannelRefused, Tuner
from rover.stages.csi_capture import stage as capture_stage
from rover.tools.doctor.card import check_exciter
from rover.tools.emulators.card import QUEUE, Card
from rover.tools.excite.permission import require_permission, sendable_channels
from rover.tools.plan.search import Limits, make_plan
from tests.common.radio.waves import records, waves
from tests.graph import wait_for

TAGS = {"keys": {"channel": 157}, "cup": {"channel": 153}, "toy": {"channel": 149}}
RECORD = records(waves([(0, 0, 1)], packets=1))[0]


def sweep(channels, answering, seconds=20):
    schedule, visited = Schedule(channels, revisit=1.0), []
    for step in range(seconds * 20):
        visited.append(schedule.next(step / 20))
        if visited[-1] in answering(step / 20):
            schedule.heard(visited[-1])
    return visited


def test_the_sweep_is_of_the_tags_or_else_the_band_and_never_the_exciter():
    assert channels_to_sweep(Rig(tags=TAGS)) == [157, 153, 149]
    assert set(channels_to_sweep(Rig(exciter={"channel": 100}))) == set(CHANNELS_5GHZ) - {100}


def test_a_silent_channel_gets_less_time_until_it_answers():
    visited = sweep([1, 2, 3], lambda t: {1, 2} if t < 10 else {1, 2, 3})
    assert 8 <= visited[:200].count(3) <= 13
    assert visited[-150:].count(3) == 50


def test_a_channel_of_called_tags_keeps_its_share_however_few_answer():
    schedule = scheduling.Schedule([157, 161], revisit=1.0, called=[161])
    visited = []
    for turn in range(40):
        visited.append(schedule.next(0.05 * turn))
        schedule.heard(157)
    assert visited == [157, 161] * 20


def test_many_silent_channels_are_all_revisited_without_starving_the_rest():
    counts = Counter(sweep(range(20), lambda t: {0})[100:])
    assert counts[0] == 200
    assert min(counts[channel] for channel in range(20)) >= 5


class Script:
    """A netlink socket that keeps what it is sent, and answers from a list."""

    def __init__(self, *answers):
        self.answers, self.sent = list(answers), []
        self.send = self.sent.append

    def settimeout(self, seconds=None):
        pass

    close = settimeout

    def recv(self, size):
        return self.answers.pop(0) if self.answers else b""


def reply(kind, sequence, body):
    return struct.pack("=IHHII", 16 + len(body), kind, 0, sequence, 0) + body


FAMILY = [reply(16, 1, bytes.fromhex("01020000 06000100 22000000")), reply(2, 1, bytes(20))]
WLAN0 = (
    bytes.fromhex("07010000 08000300 09000000 0a000400") + b"wlan0\0\0\0" + bytes.fromhex("08000500 06000000")
)


def test_a_tune_is_the_set_wiphy_of_the_linux_headers(monkeypatch):
    stale = reply(2, 2, struct.pack("=i", -16))
    script = Script(*FAMILY, reply(0x22, 2, WLAN0), reply(3, 2, bytes(4)), stale, reply(2, 3, bytes(20)))
    monkeypatch.setattr(netlink, "open_netlink", lambda *_: script)
    Nl80211("wlan0").tune(157)
    header = struct.pack("=IHHII", 44, 0x22, 1 | 4, 3, 0)  # request, acknowledge
    assert script.sent[-1] == header + struct.pack(
        "=BBH" + "HHI" * 3, 2, 1, 0, 8, 3, 9, 8, 38, 5785, 8, 39, 1
    )


@given(st.lists(st.tuples(st.integers(0, len(WLAN0) - 1), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_nl80211_reply_is_at_worst_a_lost_card(edits):
    body = bytearray(WLAN0)
    for at, value in edits:
        body[at] = value
    script = Script(*FAMILY, reply(0x22, 2, bytes(body)), reply(3, 2, bytes(4)))
    with pytest.MonkeyPatch.context() as patch, pytest.raises(CardLost):
        patch.setattr(netlink, "open_netlink", lambda *_: script)
        Tuner(devices.Card(interface="wlan0"), "nl80211").tune(157)


def test_a_family_with_no_number_is_a_bad_message(monkeypatch):
    empty = reply(16, 1, bytes.fromhex("01020000 04000100"))
    monkeypatch.setattr(netlink, "open_netlink", lambda *_: Script(empty, FAMILY[1]))
    with pytest.raises(OSError, match="Bad message"):
        Nl80211("wlan0")


FAKE_IW = """#!/bin/sh
echo "$@" >> "$0.log"
case "$*" in
  *info) printf 'Interface wlan7\\n\\tifindex 3\\n\\ttype monitor\\n' ;;
  *153*) echo 'command failed: Device or resource busy (-16)' >&2; exit 240 ;;
esac
"""


def test_iw_is_used_when_nl80211_does_not_answer(tmp_path, monkeypatch):
    monkeypatch.setattr(netlink, "open_netlink", lambda *_: Script())
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(CardLost, match="nl80211 does not answer"):
        Tuner(devices.Card(interface="wlan7"))
    (tmp_path / "iw").write_text(FAKE_IW)
    (tmp_path / "iw").chmod(0o755)
    tuner = Tuner(devices.Card(interface="wlan7"))
    tuner.tune(157)
    assert (tmp_path / "iw.log").read_text() == "dev wlan7 info\ndev wlan7 set channel 157 HT20\n"
    with pytest.raises(ChannelRefused, match="Channel 153 is busy"):
        tuner.tune(153)


def radio(channel, stamps):
    """Hears every packet, and writes the true channel where the gain belongs."""
    return stamps, [RECORD[:17] + bytes([channel]) + RECORD[18:]] * len(stamps)


@pytest.fixture
def card():
    folder = Path(tempfile.mkdtemp(prefix="card"))  # pytest's own paths are too long for a socket
    card, done = Card(folder, radio, rate=2000), threading.Event()
    card.plugged = True

    def serve():
        while not done.wait(0.002):
            (card.plug if card.plugged else card.unplug)()
            card.step(time.monotonic())

    thread = threading.Thread(target=serve)
    thread.start()
    yield card
    done.set()
    thread.join()
    card.close()
    shutil.rmtree(folder)


class Hopper(LocalNode):
    """Hands its hops and its watermark to the capture's node, as the hub would."""

    def publish(self, topic, message):
        super().publish(topic, message)
        self.capture.feed(topic, message)

    def advance(self, topic, t):
        self.capture.feed("watermark", t)


class Capture(LocalNode):
    listening = False

    def receive(self, timeout=None, watch=()):
        self.listening = True
        arrivals = super().receive(timeout, watch)
        self.complete = max([self.complete] + [getattr(message, "t", message) for _, message in arrivals])
        return [arrival for arrival in arrivals if arrival.topic == "hop"]


@contextmanager
def running(device, tags=TAGS):
    rig = Rig(tags=tags, devices={"card": device})
    hopper, capture = Hopper(hopper_stage.Settings(), rig), Capture(capture_stage.Settings(), rig)
    hopper.capture, hopper.now = capture, capture.now
    stages = ((capture_stage, capture), (hopper_stage, hopper))
    threads = [threading.Thread(target=stage.main, args=[node]) for stage, node in stages]
    try:
        for thread, (_, node) in zip(threads, stages, strict=True):
            thread.start()
            wait_for(lambda node=node: node.is_ready and capture.listening)
        yield hopper, capture
    finally:
        for thread, (_, node) in zip(threads, stages, strict=True):
            node.stop()
            if thread.is_alive():
                thread.join()


def heard(capture, since=0):
    return Counter(visit.tag for visit in capture.published["csi"][since:])


def misattributed(capture):
    return sum(
        (decode(visit.records).header["agc"] != visit.channel).sum() for visit in capture.published["csi"]
    )


@pytest.mark.parametrize("clock_resets", [False, True])
def test_two_thousand_packets_a_second_reach_the_right_tags_and_none_is_lost(card, clock_resets):
    card.faults.clock_resets = clock_resets
    with running(card.device) as (_, capture):
        wait_for(lambda: card.sent > 2000 and len(heard(capture)) == 3)
        card.faults.connector_off = True
        wait_for(lambda: capture.counters["packets"] == card.sent)
    kept = sum(len(visit.stamps) for visit in capture.published["csi"])
    assert kept + capture.counters["packets in the guard"] == card.sent
    assert kept > card.sent / 2
    assert misattributed(capture) <= (0.02 * kept if clock_resets else 0)
    assert not {"lost packets", "overruns", "late csi"} & capture.counters.keys()


def test_records_that_pile_up_while_the_other_stages_start_are_not_taken_for_new(card, monkeypatch):
    def slow_start(node):
        with closing(Tuner(card.device, "nl80211")) as tuner:
            tuner.tune(157)
        wait_for(lambda: card.sent > 3 * QUEUE)
        node.is_ready = True

    monkeypatch.setattr(Capture, "ready", slow_start)
    with running(card.device, {"keys": {"channel": 157}}) as (_, capture):
        wait_for(lambda: heard(capture)["keys"] > 3)
    assert "lost packets" not in capture.counters


def test_overruns_are_survived_counted_and_reported(card):
    card.faults.enobufs = True
    with running(card.device) as (_, capture):
        wait_for(lambda: capture.counters["overruns"] >= 3 and "loss" in capture.problems)
    assert capture.counters["lost packets"] >= 20
    assert len(heard(capture)) > 1


def test_refused_channels_are_explained_skipped_and_tried_again(card, monkeypatch):
    monkeypatch.setattr(scheduling, "RETRY", 0.2)
    card.faults.busy_channels, card.faults.disabled_channels = {157}, {149}
    with running(card.device) as (hopper, capture):
        wait_for(lambda: heard(capture)["cup"] > 3 and len(hopper.problems) == 2)
        assert "busy" in hopper.problems["channel 157"] and "forbidden" in hopper.problems["channel 149"]
        assert set(heard(capture)) == {"cup"}
        card.faults.busy_channels = set()
        wait_for(lambda: heard(capture)["keys"] and "channel 157" not in hopper.problems)


def test_a_card_that_goes_and_returns_is_opened_again(card):
    with running(card.device, tags={}) as (hopper, capture):
        wait_for(lambda: heard(capture))
        card.plugged = False
        wait_for(lambda: "card" in hopper.problems and "card" in capture.problems)
        before, card.plugged = len(capture.published["csi"]), True
        wait_for(lambda: len(heard(capture, before)) > 2 and "card" not in hopper.problems | capture.problems)
    assert all(visit.tag == f"ch{visit.channel}" != "ch165" for visit in capture.published["csi"])
    assert capture.counters["reopened"] == 1


@pytest.mark.parametrize(
    ("fault", "fix"),
    [
        ("no_interface", "iw dev"),
        ("managed", "set type monitor"),
        ("forbidden", "CAP_NET_ADMIN"),
        ("busy", "another interface"),
        ("down", "wlan0 is down"),
        ("blocked", "rfkill unblock"),
    ],
)
def test_a_card_that_takes_no_channel_ends_the_run_with_the_fix(card, fault, fix):
    setattr(card.faults, fault, True)
    node = LocalNode(hopper_stage.Settings(), Rig(tags=TAGS, devices={"card": card.device}))
    with pytest.raises(RoverError, match=fix):
        hopper_stage.main(node)
    assert not node.is_ready


@pytest.mark.parametrize(
    ("fault", "cause"), [("down", "is down"), ("blocked", "rfkill"), ("managed", "mode")]
)
def test_busy_is_not_blamed_on_another_interface_when_this_one_has_changed(card, fault, cause):
    with closing(Tuner(card.device)) as tuner:
        setattr(card.faults, fault, True)
        with pytest.raises(CardLost, match=cause):
            tuner.tune(36)


def test_a_card_that_goes_deaf_on_its_one_channel_is_really_tuned_again(card, monkeypatch):
    monkeypatch.setattr(hopper_stage, "RETUNE", 0.2)
    with running(card.device, {"keys": {"channel": 157}}) as (_, capture):
        wait_for(lambda: heard(capture))
        card.deaf, hops = True, card.hops
        wait_for(lambda: card.hops > hops and not card.deaf)
        before = len(capture.published["csi"])
        wait_for(lambda: heard(capture, before))


def test_on_one_channel_the_card_rests_and_no_packet_is_discarded(card, monkeypatch):
    monkeypatch.setattr(hopper_stage, "RETUNE", 0.05)
    monkeypatch.setattr(
        hopper_stage, "_wait", lambda node, seconds, wait=hopper_stage._wait: wait(node, seconds) | {157}
    )
    with running(card.device, {"keys": {"channel": 157}}) as (hopper, _):
        wait_for(lambda: len(hopper.published["hop"]) > 6)
    assert card.hops == hopper.counters["hops"] == 1
    assert [hop.left for hop in hopper.published["hop"][1:7]] == [None] * 6


def test_planner_doctor_and_exciter_agree_on_where_a_card_may_transmit(card):
    card.faults.no_ir_channels, card.faults.disabled_channels = {165, 36, 40, 44}, {48}
    sendable = sendable_channels(card.device)
    assert sendable == [149, 153, 157, 161]
    with pytest.raises(RoverError, match=r"channel 165 is forbidden to wlan0 \(no-IR\).*149, 153, 157, 161"):
        require_permission(card.device, 165)
    plan = make_plan(2, Limits(sendable=tuple(sendable)))
    assert plan.exciter == 161
    assert [[check.ok for check in check_exciter(card.device, c)] for c in (161, 165)] == [
        [True, True],
        [True, False],
    ]
    card.faults.no_ir_channels = set(CHANNELS_5GHZ)
    with pytest.raises(RoverError, match="another card"):
        sendable_channels(card.device)


@given(st.lists(st.binary(min_size=1, max_size=5000), max_size=20))
def test_datagrams_keep_their_bounds_on_a_stream_however_small_its_buffer(datagrams):
    ends = socket.socketpair()
    ends[0].setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
    with closing(netlink.Datagrams(ends[0])) as near, closing(netlink.Datagrams(ends[1])) as far:
        near.setblocking(False), far.setblocking(False)
        waiting, received = list(datagrams), []
        while len(received) < len(datagrams):
            with suppress(BlockingIOError):
                near.flush()
                while waiting:
                    near.send(waiting[0])
                    del waiting[0]
            with suppress(BlockingIOError):
                received.append(far.recv(8192))
    assert received == datagrams


def test_the_tuner_sets_the_emulated_cards_channel(card):
    with closing(Tuner(card.device)) as tuner:
        tuner.tune(36)
    assert card.channel == 36


def test_a_file_is_captured_on_one_channel_with_nothing_to_tune(tmp_path):
    path = tmp_path / "live.dat"
    path.touch()
    with pytest.raises(RoverError, match=r"devices\.card\.channel"):
        hopper_stage.main(
            LocalNode(hopper_stage.Settings(), Rig(tags=TAGS, devices={"card": {"file": str(path)}}))
        )
    with running({"file": str(path), "channel": 153}) as (_, capture), path.open("ab", buffering=0) as file:
        wait_for(lambda: file.write(RECORD) and heard(capture)["cup"] > 2)
    assert set(heard(capture)) == {"cup"}
