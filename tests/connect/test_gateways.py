"""Gateways' messages, through each way in: the listener, a feed, and a saved file."""

import logging

import numpy as np
import pytest

from hrvstream.connect.beds import Beds, Peer
from hrvstream.engine.items import Arrival
from hrvstream.errors import InputError
from hrvstream.hl7.mllp import Frame
from hrvstream.recordings import SourceOptions, open_source
from hrvstream.simulate.scenario import Episode
from tests.devices.formats import listed, parts
from tests.engine.rig import Rig, ecg
from tests.support import free_port
from tests.support.brokers import Mosquitto, Subscriber, run, wait_for
from tests.support.monitors import ConnectHl7, Line, aggregator, capsule, frame, mindray, verdict

T0 = 1_766_000_000.0
NORTH, SOUTH = "ICU^1^1^NORTH", "ICU^1^1^SOUTH"
SNIPPET = "69122^MDC_OBS_WAVE_NONCTS^MDC"


def counts(seconds, **patient):
    """In blocks of 6 s, as the gateway sends them: at 250 Hz, and of 2.44 µV."""
    return [np.round(one.samples / 0.00244).astype(int) for one in ecg(seconds, 6, fs_hz=250, **patient)]


def listened(*timed):
    """What the listener publishes of (second, message) pairs on one connection."""
    published, peer = [], Peer("gateway")
    beds = Beds(lambda *sent: published.append(sent) or True)
    for at, content in timed:
        assert verdict(beds.answer(Frame(content), peer, T0 + at))[0] == "AA"
    return published


def by_listener(messages):
    rig = Rig()
    for stream, chunk in listened(*enumerate(messages)):
        rig.send(stream, chunk)
    return rig


def by_feed(messages, topic="hl7", **feed):
    rig = Rig(feeds=[{"format": "hl7", "topic": topic, **feed}])
    for one in messages:
        rig.engine.admission.receive(topic.replace("{stream}", "fixed"), one)
    return rig


def saved(folder, messages, **options):
    (folder / "saved.hl7").write_bytes(b"".join(map(frame, messages)))
    return open_source(str(folder / "saved.hl7"), SourceOptions(**options))


def raised(rig, stream, alarm):
    return [event["t"] for event in rig.events(stream, f"alarm/{alarm}") if event["active"]]


def from_gateway(*rows):
    """Each row is a second, a bed and a monitor. Returns the streams that they get."""
    timed = [(at, aggregator(bed, T0 + at, [1] * 1500, monitor=monitor)) for at, bed, monitor in rows]
    return [stream for stream, _ in listened(*timed)]


live = pytest.mark.parametrize("way_in", [by_listener, by_feed])


@pytest.fixture(scope="module")
def two_patients():
    arrest = Episode(kind="asystole", start_s=20, duration_s=40)
    blocks = zip(counts(60), counts(60, episodes=[arrest]), strict=True)
    return [
        aggregator(bed, T0 + 6 * n, samples, monitor=bed[-5:].lower())
        for n, pair in enumerate(blocks)
        for bed, samples in zip((NORTH, SOUTH), pair, strict=True)
    ]


@live
def test_one_bed_name_at_two_facilities_is_two_patients_and_it_is_said(way_in, two_patients, caplog):
    rig = way_in(two_patients)
    assert (raised(rig, "ICU-1-1", "asystole"), len(raised(rig, "ICU-1-1-SOUTH", "asystole"))) == ([], 1)
    assert caplog.text.count("the second is the stream ICU-1-1-SOUTH") == 1


def test_a_feed_says_it_in_an_event_also_where_its_topic_leaves_no_way_to_part_them(two_patients):
    [parted] = by_feed(two_patients).events("ICU-1-1-SOUTH", "error")
    [mixed] = by_feed(two_patients, "hl7/{stream}").events("fixed", "error")
    assert (parted["reason"], mixed["reason"]) == ("shared_stream", "shared_stream")
    assert "may be on two patients" in mixed["message"]


def test_a_saved_file_of_two_facilities_holds_two_beds(tmp_path, two_patients):
    with pytest.raises(InputError, match="2 beds; name one with --channel: ICU-1-1, ICU-1-1-SOUTH"):
        saved(tmp_path, two_patients)
    [chunk] = saved(tmp_path, two_patients, channel="ICU-1-1-SOUTH").chunks(600)
    assert (len(chunk.samples), np.ptp(chunk.samples[-5000:]) < 0.5) == (15_000, True)


@pytest.mark.parametrize("order", [1, -1])
def test_with_a_main_facility_the_ids_do_not_depend_on_who_comes_first(two_patients, order):
    rig = by_feed(two_patients[:2][::order] + two_patients[2:], main_facility="south")
    assert (len(raised(rig, "ICU-1-1", "asystole")), set(rig.engine.streams)) == (
        1,
        {"ICU-1-1", "ICU-1-1-NORTH"},
    )


@pytest.mark.parametrize(
    ("first", "second", "own"),
    [
        ((NORTH, "a"), (SOUTH, "a"), "ICU-1-1-SOUTH"),
        (("ICU^1^1^&1.2&ISO", "a"), ("ICU^1^1^&1.3&ISO", "a"), "ICU-1-1-1-3"),
        (("ICU^1^1^N^^^EAST", "a"), ("ICU^1^1^N^^^WEST", "a"), "ICU-1-1-N-WEST"),
        ((NORTH, "a"), (NORTH, "b"), "ICU-1-1-b"),
        (("ICU^1^1", "a"), (SOUTH, "b"), "ICU-1-1-b"),
        (("ICU^1^1", "a"), ("ICU-1^1", "a"), "ICU-1-1-"),
    ],
    ids=["facility", "its universal id", "building", "monitor", "one names no facility", "spelling"],
)
def test_two_senders_stay_apart_even_if_the_second_is_first_back_after_an_outage(first, second, own):
    streams = from_gateway(
        (6, *first), (6, *second), (12, *first), (12, *second), (90, *second), (90, *first)
    )
    assert streams == ["ICU-1-1", streams[1], "ICU-1-1", streams[1], streams[1], "ICU-1-1"]
    assert streams[1].startswith(own)


def test_another_facilitys_bed_never_takes_over_a_silent_ones_stream():
    assert from_gateway((6, NORTH, "a"), (600, SOUTH, "b"), (606, NORTH, "a")) == [
        "ICU-1-1",
        "ICU-1-1-SOUTH",
        "ICU-1-1",
    ]


def test_a_bed_keeps_its_id_when_its_monitor_is_swapped_or_its_modules_take_turns(caplog):
    rows = [(6, "a"), (12, "a"), (21, "b"), (27, "b"), (33, "c"), (39, "b"), (45, "c")]
    assert set(from_gateway(*((at, NORTH, monitor) for at, monitor in rows))) == {"ICU-1-1"}
    assert not caplog.text


@pytest.mark.parametrize("ahead_s", [3600, None], ids=["its clock is ahead", "no times"])
def test_a_monitor_that_was_taken_for_a_successor_gives_the_stream_back(ahead_s, caplog):
    timed = [
        (at, aggregator(NORTH, ahead_s and T0 + at + ahead_s * (monitor == "b"), [1] * 1500, monitor=monitor))
        for at in (0, 6, 12)
        for monitor in "ab"
    ]
    assert [stream for stream, _ in listened(*timed)][2:] == ["ICU-1-1", "ICU-1-1-b"] * 2
    assert "Two monitors claim the bed ICU-1-1" in caplog.text


def test_three_monitors_with_no_times_end_up_apart():
    timed = [(at, aggregator(NORTH, None, [at] * 1500, monitor=one)) for at in (0, 6, 12) for one in "abc"]
    assert [stream for stream, _ in listened(*timed)][6:] == ["ICU-1-1", "ICU-1-1-b", "ICU-1-1-c"]


def test_a_bed_keeps_its_id_when_its_place_is_given_more_fully_or_less():
    places = ["ICU^1^1", NORTH, f"{NORTH}^^^EAST^3", "ICU^1^1^north", "ICU^1^1"]
    assert set(from_gateway(*((6 * n, place, "a") for n, place in enumerate(places)))) == {"ICU-1-1"}


def test_a_real_bed_is_not_mixed_into_an_id_that_was_made_up_for_another():
    rows = [(6, "ICU^1", "a"), (6, "ICU^1", "2"), (12, "ICU^1^2", "c"), (12, "ICU^1", "2")]
    assert from_gateway(*rows) == ["ICU-1", "ICU-1-2", "ICU-1-2-c", "ICU-1-2"]


def test_two_monitors_that_nothing_tells_apart_and_that_send_no_times_are_pointed_out(caplog):
    timed = [(n // 2, mindray("a", n, None, {"II": [n] * 250})) for n in range(60)]
    listened(*timed[::2])
    assert not caplog.text
    listened(*timed)
    assert caplog.text.count("may be on two patients") == 1


def test_a_bad_message_from_the_second_facility_does_not_break_the_firsts_signal(two_patients):
    rig = by_feed([*two_patients[:2], aggregator(SOUTH, T0 + 6, ["x"], monitor="south")])
    assert [one["reason"] for one in rig.events("ICU-1-1", "error")] == ["shared_stream"]
    assert rig.events("ICU-1-1-SOUTH", "error")[-1]["reason"] == "malformed"


@pytest.fixture(scope="module")
def vt_blocks():
    return counts(120, episodes=[Episode(kind="vt", start_s=20, duration_s=10)])


@live
@pytest.mark.parametrize(
    "form",
    [
        {"kind": "ORU^R40", "service": SNIPPET},
        {"kind": "ORU^R40"},
        {"service": SNIPPET},
        {"service": "69122"},
    ],
    ids=str,
)
def test_an_alarms_snippet_of_old_ecg_changes_nothing_and_is_named_once(way_in, form, vt_blocks, caplog):
    messages = [aggregator(NORTH, T0 + 6 * n, samples) for n, samples in enumerate(vt_blocks)]
    snippet = aggregator(NORTH, T0 + 12, np.concatenate(vt_blocks[2:6]), **form)
    plain, rig = way_in(messages), way_in([*messages[:17], snippet, *messages[17:], snippet])
    assert len(raised(rig, "ICU-1-1", "ventricular_tachycardia")) == 1
    assert rig.events("ICU-1-1", "beat") == plain.events("ICU-1-1", "beat")
    assert caplog.text.count("an alarm's snippet") == 1


def test_a_file_passes_over_snippets_unless_it_holds_nothing_else(tmp_path):
    snippet = aggregator(NORTH, T0 - 80, [5] * 500, kind="ORU^R40", service=SNIPPET)
    both = saved(tmp_path, [aggregator(NORTH, T0, [1] * 250), snippet])
    assert (both.start_t, both.duration_s, "snippet" in str(both.notes)) == (T0, 1, True)
    alone = saved(tmp_path, [snippet])
    assert (alone.start_t, alone.duration_s, "no live ECG" in str(alone.notes)) == (T0 - 80, 2, True)


@pytest.mark.parametrize(
    ("invalid", "form"),
    [
        ([-32768, -32767, -32753, -32752], {"data_range": None}),
        ([-32768, -32760, -32752, 40000], {"markers": ()}),
    ],
    ids=["markers under the range", "outside the range"],
)
def test_invalid_samples_are_missing_and_not_minus_80_mv(invalid, form, tmp_path):
    content = aggregator(NORTH, T0, [100, *invalid, -32751], **form)
    [(_, by_listening)], [(_, by_feeding)] = listened((0, content)), parts(content, format="hl7")[:1]
    for chunk in (by_listening, by_feeding, *saved(tmp_path, [content]).chunks(1)):
        assert listed(chunk) == {"II": [0.244, None, None, None, None, -79.91244]}


@pytest.mark.parametrize(
    ("data_range", "read", "said"),
    [
        ("-1000^1000", [None, -2.44, 0, 2.44, None], "taken as missing"),
        ("-1000^1000|uV^uV^UCUM", [None, -2.44, 0, 2.44, None], "taken as missing"),
        ("-3^3|266418^MDC_DIM_MILLI_VOLT^MDC", [None, -2.44, 0, 2.44, 2.928], "taken as missing"),
        ("-5^5", [-4.88, -2.44, 0, 2.44, 2.928], "not applied"),
        ("0^0", [-4.88, -2.44, 0, 2.44, 2.928], "not applied"),
    ],
)
def test_a_range_never_blanks_an_ecg_for_being_in_another_unit_nor_in_silence(data_range, read, said, caplog):
    [(_, chunk)] = listened((0, aggregator(NORTH, T0, [-2000, -1000, 0, 1000, 1200], data_range=data_range)))
    assert (listed(chunk), said in caplog.text) == ({"II": read}, True)


def test_another_waveforms_markers_mask_nothing():
    pleth = (
        b"OBX|9|NA|150452^MDC_PULS_OXIM_PLETH^MDC|1.5.0.1.7|7\rOBX|10|NM|^MDC_EVT_INOP|1.5.0.1.7.2.1|100\r"
    )
    [(_, chunk)] = listened((0, aggregator(NORTH, T0, [100, -32768]) + pleth))
    assert listed(chunk) == {"II": [0.244, None]}


@pytest.mark.parametrize(
    ("period", "fs_hz"),
    [
        ("3.333333|ms^ms^UCUM", 300),
        ("3.33|264338^MDC_DIM_MILLI_SEC^MDC", 300),
        ("0.002|s", 500),
        ("7812.5|us", 128),
        ("3|ms", 1000 / 3),
    ],
)
def test_a_rate_may_be_given_as_a_period(period, fs_hz):
    [(_, chunk)] = listened((0, capsule("A", T0, [-33, 7], "131330^MDC_ECG_ELEC_POTL_II^MDC", period)))
    assert (chunk.fs_hz, listed(chunk)) == (fs_hz, {"II": [-0.033, 0.007]})


@pytest.mark.parametrize("period", ["3.3", "0|ms", "-4|ms", "fast|ms", "1e-320|ms"])
def test_a_period_that_gives_no_rate_is_refused(period):
    content = capsule("A", T0, [1], "131330^MDC_ECG_ELEC_POTL_II^MDC", period)
    assert verdict(Beds(lambda *_: True).answer(Frame(content), Peer("h"), T0))[0] == "AE"


@live
def test_each_waveform_that_is_passed_over_is_named_once(way_in, caplog):
    caplog.set_level(logging.INFO)
    beds = [(bed, T0 + n) for n in range(3) for bed in "AB"]
    way_in([one for bed, t in beds for one in (capsule(bed, t, [1]), mindray(f"{bed}2", 1, t, {"II": [1]}))])
    [private] = [one for one in caplog.records if "27^^CAPSULE" in one.message]
    [pleth] = [one for one in caplog.records if "MDC_PULS_OXIM_PLETH" in one.message]
    assert (private.levelname, pleth.levelname) == ("WARNING", "INFO")
    assert "--lead-code" in private.message or "lead_codes" in private.message


@pytest.mark.parametrize("code", ["27^^CAPSULE", "27"])
def test_a_feed_reads_a_private_code_that_the_site_has_named(code):
    blocks = [np.round(one.samples * 1000).astype(int) for one in ecg(30, 5, fs_hz=300, hr_bpm=60)]
    messages = [capsule("A", T0 + 5 * n, uv) for n, uv in enumerate(blocks)]
    assert 27 <= len(by_feed(messages, lead_codes={code: "II"}).events("A", "beat")) <= 30
    assert not by_feed(messages, lead_codes={"27^^OTHER": "II"}).events("A", "beat")


def test_a_file_names_a_private_code_and_reads_it_when_asked(tmp_path):
    messages = [capsule("A", T0, [1000] * 300)]
    with pytest.raises(InputError, match=r"--channel '27\^\^CAPSULE'"):
        saved(tmp_path, messages)
    [chunk] = saved(tmp_path, messages, channel="27^^CAPSULE").chunks(10)
    assert (chunk.fs_hz, chunk.samples.tolist()) == (300, [1] * 300)


def test_the_command_takes_a_sites_codes_and_its_main_facility(tmp_path):
    options = ("--lead-code", "27^^CAPSULE=V2", "--main-facility", "NORTH")
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker, "hrvstream/v1/in/#") as seen,
        ConnectHl7(tmp_path, broker, *options) as relay,
        Line(relay.port) as line,
    ):
        assert [line.send(capsule(bed, T0, [1])) for bed in (SOUTH, NORTH)] == ["AA", "AA"]
        wait_for(lambda: len(seen.messages) == 2)
    assert [one.topic.split("/")[3] for one in seen.messages] == ["ICU-1-1-SOUTH", "ICU-1-1"]
    assert b'"V2":[0.001]' in seen.messages[0].payload


@pytest.mark.parametrize(
    ("option", "value", "words"),
    [
        ("--lead-code", "27", "like 27^^CAPSULE=II"),
        ("--lead-code", "27=", "a lead's name"),
        ("--resend-on", "AA", "AR or AE"),
    ],
)
def test_a_bad_option_is_refused_in_one_line(option, value, words):
    result = run(
        "connect", "hl7", "--listen", 0, "--broker", f"mqtt://127.0.0.1:{free_port()}", option, value
    )
    [line] = result.stderr.splitlines()
    assert (result.returncode, words in line) == (2, True)


def test_a_feed_warns_both_patients_streams_that_a_restart_may_swap_them(two_patients):
    for messages, first, second in (
        (two_patients[:2], "NORTH", "SOUTH"),
        (two_patients[1::-1], "SOUTH", "NORTH"),
    ):
        rig = by_feed(messages)
        for stream in ("ICU-1-1", f"ICU-1-1-{second}"):
            [error] = rig.events(stream, "error")
            assert f"the first is '{first}'" in error["message"]
            assert "may change places: set the feed's main_facility" in error["message"]


@pytest.mark.parametrize("is_kept", [False, True])
def test_the_command_warns_that_a_restart_may_swap_two_patients_unless_it_keeps_their_ids(tmp_path, is_kept):
    options = ("--data-dir", tmp_path / "data") * is_kept
    with (
        Mosquitto(tmp_path) as broker,
        ConnectHl7(tmp_path, broker, *options) as relay,
        Line(relay.port) as line,
    ):
        assert [line.send(aggregator(bed, T0, [1] * 250)) for bed in (SOUTH, NORTH)] == ["AA", "AA"]
    assert "Bed ICU-1-1: II at 250 Hz, from 127.0.0.1, at 'SOUTH'" in relay.log
    assert "Two sites have a bed ICU-1-1" in relay.log
    assert ("may change places: set --data-dir" in relay.log) != is_kept


@pytest.mark.parametrize(("later_s", "stream"), [(1, "ICU-1-1-b"), (60, "ICU-1-1")])
def test_a_log_that_is_read_in_a_hurry_gives_a_bed_to_the_monitor_that_had_it_live(later_s, stream):
    """Their signals overlap, so only the times of arrival say whether the first monitor had gone."""
    rig = by_feed([])
    for at, monitor in ((0, "a"), (later_s, "b")):
        message = aggregator(NORTH, T0, [1] * 1500, monitor=monitor)
        rig.engine.admission.receive("hl7", message, Arrival(rig.now, T0 + at))
    assert set(rig.engine.streams) == {"ICU-1-1", stream}
