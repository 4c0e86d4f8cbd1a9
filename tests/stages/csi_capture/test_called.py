import numpy as np
import pytest

from rover.common.errors import RoverError
from rover.common.log import open_log
from rover.common.messages import Hop
from rover.common.radio.calls import NOBODY, probe
from rover.common.radio.frames import Identity
from rover.common.radio.intel5300.framing import Framer, frame
from rover.common.radio.radios import DEFAULT_RADIO
from rover.common.rig import Rig, load_rig, rig_warnings
from rover.stages.csi_capture.capture import Capture
from rover.stages.csi_capture.health import Health
from rover.stages.csi_capture.visits import group_visits, log_visits
from rover.tools.excite.frames import call
from tests.common.log.bags import Recording
from tests.graph import rover
from tests.stages.csi_capture.test_capture import sent_at

TAGS = "tags: {a: {channel: 161, address: 17}, b: {channel: 161, address: 4095}, plain: {channel: 157}}"
RIG = Rig(
    tags={
        "a": {"channel": 161, "address": 17},
        "b": {"channel": 161, "address": 4095},
        "plain": {"channel": 157},
    }
)
RADIOTAP = 13


def frame_record(address, place=-1):
    """As the driver logs a frame that `rover excite` sent."""
    return frame(b"\xc1" + call(address, 0)[place][RADIOTAP:])


def addresses_in(*records):
    return [DEFAULT_RADIO.sender(one, 161).address for one in Framer().feed(b"".join(records))]


def write_log(folder, rows):
    (folder / "rig.yaml").write_text(TAGS)
    (folder / "csi.csv").write_text("t,channel,address\n" + "".join(f"{row}\n" for row in rows))
    (folder / "csi.dat").write_bytes(b"".join(sent_at([float(row.split(",")[0]) for row in rows])))
    return folder


@pytest.mark.parametrize(
    ("tags", "complaint"),
    [
        ("a: {channel: 161, address: 0}", "from 1 to 4,095"),
        ("a: {channel: 161, address: 4096}", "from 1 to 4,095"),
        ("a: {channel: 161, address: 5}, b: {channel: 157, address: 5}", "address 5 already belongs to 'a'"),
        ("a: {channel: 161, address: 5}, b: {channel: 161}", "channel 161 already belongs to 'a'"),
        ("a: {channel: 161}, b: {channel: 161, address: 5}", "channel 161 already belongs to 'a'"),
        ("a: {channel: 165, address: 5}", "belongs to the exciter"),
        ("a: {mac: '02:00:00:00:00:01', address: 5}", "Remove one"),
    ],
)
def test_a_rig_whose_tags_cannot_be_told_apart_is_refused(tags, complaint, tmp_path):
    (tmp_path / "rig.yaml").write_text(f"tags: {{{tags}}}")
    with pytest.raises(RoverError, match=complaint):
        load_rig(tmp_path / "rig.yaml")


def test_called_tags_collide_with_other_channels_once_and_not_with_each_other():
    assert rig_warnings(RIG) == []
    assert len(rig_warnings(Rig(tags={**RIG.tags, "victim": {"channel": 153}}))) == 1


def test_a_copy_of_a_rig_goes_by_its_own_tags():
    assert RIG.tag_of(Identity(161, 17)) == "a"
    assert RIG.model_copy(update={"tags": {}}).tag_of(Identity(161, 17)) == "ch161-17"


def test_a_csi_record_takes_the_address_of_the_frame_just_before_it_and_of_no_other():
    csi = sent_at(np.arange(6) * 1e-3, counts=[65534, 65535, 0, 1, 3, 4])
    foreign = frame(b"\xc1" + bytes(30))
    assert addresses_in(
        *(frame_record(17), csi[0]),
        csi[1],  # whose frame record was lost
        *(frame_record(17), frame_record(4095), csi[2]),
        *(frame_record(17), foreign, csi[3]),
        *(frame_record(17), csi[4]),  # after a lost CSI record
        *(frame_record(17, place=0), csi[5]),
    ) == [17, None, 4095, None, None, 0]


def test_a_logs_packets_become_one_visit_for_each_call_and_an_uncalled_tag_ignores_addresses(tmp_path):
    rows = ["1.000,161,17", "1.001,161,17", "1.010,161,4095", "1.020,161,99", "1.030,161,"]
    rows += ["1.050,157,17", "1.051,157,", "1.060,157,4095", "1.200,161,17"]
    log = open_log(write_log(tmp_path, rows))
    assert [(round(v.t, 3), v.tag, v.address, len(v.stamps)) for v in log_visits(log, log.rig)] == [
        (1.01, "a", 17, 2),
        (1.025, "b", 4095, 1),
        (1.15, "plain", None, 3),
        (1.2, "a", 17, 1),
    ]
    assert any("their address: 99." in note for note in log.notes)
    assert any("they have no address" in note for note in log.notes)


@pytest.mark.parametrize("address", ["4096", "-1", "1.5"])
def test_an_impossible_address_is_refused_with_its_line(address, tmp_path):
    with pytest.raises(RoverError, match=r"line 3: .* is no tag's address"):
        open_log(write_log(tmp_path, ["1.0,161,17", f"1.1,161,{address}", "1.2,161,17"]))


def test_a_radio_that_reports_senders_reads_the_address_from_the_mac():
    sent = [one for address in (17, 4095) for one in call(address, 0, as_sender=True)]
    macs = [one[RADIOTAP + 10 : RADIOTAP + 16].hex(":") for one in sent]

    def heard(channel):
        rows = [(n * 1e-3, Identity(channel, mac=mac), b"") for n, mac in enumerate(macs)]
        return [(visit.tag, len(visit.stamps)) for visit in group_visits(rows, RIG, "nexmon")]

    assert heard(161) == [("a", 4), ("b", 4)]
    assert heard(157) == [("plain", 22)]


def called(count):
    return Rig(tags={f"t{n}": {"channel": 161, "address": n} for n in range(1, count + 1)})


def test_live_a_call_is_a_visit_as_soon_as_it_is_over_whatever_the_hopper_says():
    capture, times = (
        Capture(called(2), DEFAULT_RADIO, guard=0.003),
        [1.001, 1.002, 1.003, 1.004, 1.005, 1.012],
    )
    capture.add_hop(Hop(0.9, 161, left=0.89))
    capture.add_hop(Hop(1.0035, 161))  # the end of a dwell, in the middle of a call
    capture.add_records(list(map(probe, sent_at(times), [NOBODY, 1, 1, 1, 1, 2])), 1.012)
    assert [(visit.tag, len(visit.stamps)) for visit in capture.visits(1.0035, 1.012)] == [("t1", 4)]
    assert [(visit.tag, visit.address) for visit in capture.visits(1.0035, 1.022)] == [("t2", 2)]
    assert capture.counts["frames of calls"] == 1


@pytest.mark.parametrize(("card", "closed"), [({"interface": "wlan0"}, 1), ({"file": "csi.fifo"}, 0)])
def test_live_a_call_that_lost_a_probe_waits_longer_only_where_records_can_be_held_up(card, closed):
    capture = Capture(Rig(tags=called(2).tags, devices={"card": card}), DEFAULT_RADIO, guard=0)
    capture.add_hop(Hop(0.9, 161))
    first, second = map(probe, sent_at([1.0, 1.01]), [NOBODY, 1])
    capture.add_records([first], 1.0)
    capture.add_records([second], 1.014)
    assert not capture.visits(1.0, 1.014)
    assert len(capture.visits(1.0, 1.016)) == closed
    assert len(capture.visits(1.0, 1.02)) == 1 - closed


def test_live_an_uncalled_tags_visit_is_not_cut_up_by_the_calls_that_it_reflects():
    capture = Capture(RIG, DEFAULT_RADIO, guard=0)
    capture.add_hop(Hop(1.0, 157))
    capture.add_records(list(map(probe, sent_at([1.01, 1.02, 1.03]), [NOBODY, 17, 4095])), 1.03)
    assert [(visit.tag, len(visit.stamps)) for visit in capture.visits(1.2, 1.2)] == [("plain", 3)]


def test_called_tags_out_of_range_are_no_problem_until_none_answers_for_two_rounds():
    health = Health(called(1000), start=0)
    assert not any(health.problems({161: 100}, now=119).values())
    problems = health.problems({161: 100}, now=121)
    assert problems["channel 161"] == "none of the 1,000 called tags on channel 161 has answered for 21 s"
    health.unaddressed(400, now=121)
    assert "connector_log=0x5" in health.problems({161: 100}, now=122)["channel 161"]


def test_many_silent_transmitters_are_one_problem():
    macs = [f"02:00:00:00:00:{n:02x}" for n in range(50)]
    health = Health(Rig(tags={f"t{n}": {"mac": mac} for n, mac in enumerate(macs)}), start=0)
    (text,) = filter(None, health.problems({macs[0]: 10}, now=10).values())
    assert text.startswith("49 of 50 tags") and text.endswith("46 others")
    assert len(list(filter(None, health.problems(dict.fromkeys(macs[2:], 10), now=10).values()))) == 2


def test_an_export_keeps_the_addresses_that_only_frame_records_held(tmp_path):
    (log := tmp_path / "log").mkdir()
    write_log(log, ["1.000,161,", "1.001,161,", "1.010,161,"])
    frames = [frame_record(17, place=6), frame_record(17), frame_record(4095)]
    (log / "csi.dat").write_bytes(b"".join(map(bytes.__add__, frames, sent_at([1, 1.001, 1.01]))))
    standing = np.column_stack([0.5 + np.arange(30) / 30, np.zeros((30, 5))])
    Recording("mcap").odometry(standing).write(log / "run")
    assert rover("export", log, "--out", tmp_path / "plain").returncode == 0
    assert (tmp_path / "plain/csi.csv").read_text().split() == [
        "t,channel,address",
        "1.001,161,17",
        "1.01,161,4095",
    ]
