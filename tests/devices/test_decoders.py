import json

import msgspec
import numpy as np
import pytest

from hrvstream.devices import Refusal
from hrvstream.monitor import Beat, Monitor
from tests.devices import formats
from tests.devices.formats import decode, listed, parts

T0 = 1_766_000_000.0


@pytest.mark.parametrize(
    ("packet", "rr_ms", "contact"),
    [
        ("00 46", [], True),
        ("10 46 00 04", [1000], True),
        ("12 46 00 04", [1000], True),
        ("17 46 00 00 04 00 02", [1000, 500], True),
        ("1f 46 00 ff ff 80 03", [875], True),
        ("08 46 00 04", [], True),
        ("14 46 00 04", [], False),
        ("00 00", [], False),  # An H10 off the skin: no contact bits, and a rate of 0.
        ("10 00", [], False),
        ("11 00 01 00 01", [250], True),
        ("16 00 00 04", [1000], True),
    ],
)
def test_heart_rate_flags_place_the_intervals(packet, rr_ms, contact):
    for payload in (bytes.fromhex(packet), packet.encode(), b"0x" + packet.replace(" ", "").encode()):
        [chunk] = decode(payload, format="ble-heart-rate")
        assert (chunk.rr_ms.tolist(), chunk.contact) == (rr_ms, contact)


@pytest.mark.parametrize("payload", [b"", b"\x10", b"\x10\x46\x00", b"\x19\x46\x00\x00", b'{"hr": 700}'])
def test_a_short_or_textual_heart_rate_packet_is_refused(payload):
    with pytest.raises(Refusal):
        decode(payload, format="ble-heart-rate")


def test_a_gateway_may_list_the_bytes_in_json():
    [chunk] = decode({"v": [16, 70, 0, 4]}, format="ble-heart-rate", data_field="v")
    assert chunk.rr_ms.tolist() == [1000]


def test_a_polar_frame_is_signed_24_bit_and_stamped_at_its_last_sample_from_2000():
    [chunk] = decode(formats.h10_frame([-8_388_608, -1, 8_388_607], 10**9), format="polar-h10-ecg")
    assert chunk.samples.tolist() == [-8_388_608, -1, 8_388_607]
    assert chunk.t == pytest.approx(946_684_801 - 2 / 130, abs=1e-6)


def test_polar_frames_of_another_kind_are_not_read_as_ecg():
    frame = formats.h10_frame([1, 2], 0)
    assert decode(b"\x02" + frame[1:], format="polar-h10-ecg") == []
    with pytest.raises(Refusal, match="frame type 128"):
        decode(frame[:9] + b"\x80" + frame[10:], format="polar-h10-ecg")


def test_the_logger_follows_the_straps_clock_and_the_phone_across_a_restart(router):
    stamps = [(T0, 20), (T0 + 1.4, 21), (T0 + 1.4, 21), (T0 + 90, 3), (T0 + 91.2, 4)]
    times = [router.decode(*formats.logger_ecg([0], 130, *pair))[0][1].t - T0 for pair in stamps]
    assert times == pytest.approx([0, 1, 1, 90, 91], abs=1e-5)


def test_the_loggers_intervals_alone_make_one_unbroken_run(router):
    rr_ms = np.random.default_rng(0).integers(700, 950, 300)
    ends_s, monitor, events = np.cumsum(rr_ms) / 1000, Monitor("a"), []
    for second in range(1, int(ends_s[-1]) + 2):  # The strap reports once a second.
        due = rr_ms[(ends_s > second - 1) & (ends_s <= second)].tolist()
        for _ in range(1 + (second % 50 == 0)):  # The broker delivers some twice.
            events += monitor.feed(router.decode(*formats.logger_hr(due, T0 + second))[0][1])
    beats = [event.rr_ms for event in events + monitor.flush() if isinstance(event, Beat)]
    assert beats == rr_ms.tolist()
    assert "gaps" not in monitor.counts


def test_the_loggers_intervals_resume_at_the_phones_time_after_a_loss(router):
    times = [router.decode(*formats.logger_hr([800], T0 + second))[0][1].t - T0 for second in (0, 1, 9)]
    assert times == pytest.approx([0, 0.8, 9])


def test_a_logged_rate_of_zero_is_no_contact(router):
    assert not router.decode(*formats.logger_hr([], T0, hr=0))[0][1].contact


def test_an_uptime_clock_is_anchored_once_and_again_after_a_restart(router):
    def t_of(uptime_s, now):
        message = {"Uri": "1/Meas/ECG/125", "Body": {"Timestamp": uptime_s * 1000, "Samples": [0] * 125}}
        return router.decode("movesense/1", json.dumps(message).encode(), now)[0][1].t - T0

    arrivals = [(500, T0 + 1), (501, T0 + 2.7), (502, T0 + 60), (501, T0 + 61), (2, T0 + 100)]
    assert [t_of(*arrival) for arrival in arrivals] == [0, 1, 2, 1, 99]


def test_movesense_counts_millivolts_and_intervals():
    [counts] = decode({"Samples": [2**17]}, format="movesense", fs=128)
    [mv] = decode({"Uri": "9/Meas/ECG/200/mV", "Body": {"Samples": [0.5]}}, format="movesense")
    [rr] = decode({"Uri": "9/Meas/HR", "Body": {"average": 71.2, "rrData": [843]}}, format="movesense")
    assert (counts.samples[0], counts.unit, counts.fs_hz) == (50_000, "uV", 128)
    assert (mv.samples[0], mv.unit, mv.fs_hz, rr.rr_ms[0]) == (0.5, "mV", 200, 843)
    with pytest.raises(Refusal, match="set fs"):
        decode({"Samples": [1]}, format="movesense")


def test_a_mapping_reads_text_samples_a_rate_a_counter_and_an_iso_time_of_the_last_sample():
    feed = {
        "samples_field": "v",
        "fs_field": "m.0",
        "seq_field": "m.1",
        "time_field": "at",
        "time_of": "last",
    }
    message = {"v": "1,2,3", "m": [200, 7], "at": "1970-01-01T01:00:01+01:00"}
    [chunk] = decode(message, format="json", unit="µV", scale=2.0, **feed)
    assert (chunk.samples.tolist(), chunk.fs_hz, chunk.seq, chunk.t, chunk.unit) == (
        [2, 4, 6],
        200,
        7,
        0.99,
        "uV",
    )


def test_a_mapping_reads_intervals_and_names_a_missing_field():
    assert decode(0.8, format="json", rr_field=".", rr_unit="s")[0].rr_ms.tolist() == [800]
    with pytest.raises(Refusal, match="nothing at 'ibi'"):
        decode({"rr": [800]}, format="json", rr_field="ibi")
    with pytest.raises(Refusal, match="no number at 'ts'"):
        decode({"ibi": [800]}, format="json", rr_field="ibi", time_field="ts")


def cassia(*notifications):
    return {"data": [{"id": f"AA:00:00:00:00:0{n}", "handle": 16, "value": v} for n, v in notifications]}


BATCH = {
    "pattern": "in/a",
    "format": "ble-heart-rate",
    "stream_field": "data.*.id",
    "data_field": "data.*.value",
}


@pytest.mark.parametrize("pack", [lambda message: message, msgspec.msgpack.encode], ids=["json", "msgpack"])
def test_every_notification_of_a_batch_goes_to_its_own_strap_in_order(pack):
    batch = cassia((1, "10460004"), (2, "10460002"), (1, "10468003"))
    assert [(stream[-1], chunk.rr_ms[0]) for stream, chunk in parts(pack(batch), **BATCH)] == [
        ("1", 1000),
        ("1", 875),
        ("2", 500),
    ]
    assert parts(pack(cassia()), **BATCH) == []
    with pytest.raises(Refusal, match="no stream id"):
        parts(pack({"rows": []}), **BATCH)


def test_a_bad_notification_in_a_batch_is_refused_in_its_place_and_alone():
    batch = cassia((1, "10460004"), (1, "zz"), (1, "10468003"), (2, "10460002"))
    batch["data"].append({"value": "10460004"})
    first, bad, third, other, nameless = parts(batch, **BATCH)
    assert [part[1].rr_ms[0] for part in (first, third, other)] == [1000, 875, 500]
    assert (bad.stream, nameless.stream, nameless.reason) == (first[0], None, "bad_stream_id")


def test_a_mapped_batch_never_mixes_two_devices_and_keeps_one_devices_rows_together():
    rows = [{"dev": "a", "rr": 800}, {"dev": "b", "rr": 500}, {"dev": "a", "rr": 810}]
    feed = {"stream_field": "m.0.*.dev", "rr_field": "m.0.*.rr", "time_field": "at"}
    routed = parts({"at": 9, "m": [rows]}, pattern="in/a", format="json", **feed)
    assert [(stream, chunk.rr_ms.tolist(), chunk.t) for stream, chunk in routed] == [
        ("a", [800, 810], 9),
        ("b", [500], 9),
    ]


@pytest.mark.parametrize(
    ("message", "feed"),
    [
        ({"d": {"II": [1, 2], "V": "3,4"}}, {"samples_field": "d"}),
        ({"d": [[1, 3], [2, 4]]}, {"samples_field": {"II": "d.*.0", "V": "d.*.1", "aVF": "absent"}}),
        (
            {"d": [{"n": "II", "v": [1, 2]}, {"n": "V", "v": [3]}, {"n": "V", "v": [4]}]},
            {"samples_field": "d.*.v", "lead_field": "d.*.n"},
        ),
    ],
)
def test_a_mapping_reads_several_leads(message, feed):
    timing = {"fs": 100, "time_field": "at", "time_of": "last"}
    [chunk] = decode(message | {"at": 5}, format="json", unit="mV", scale=2.0, **timing, **feed)
    assert (listed(chunk), chunk.t) == ({"II": [2, 4], "V": [6, 8]}, 4.99)


@pytest.mark.parametrize(
    ("samples", "where", "unit"),
    [
        ([0.5, None, -1], {}, "mV"),
        ([1, 0], {"unit": "mV"}, "mV"),
        ([1, 0], {"pattern": "{stream}/#", "topic": "a/ecg/mV"}, "mV"),
        ([12.0, None, -3], {}, "uV"),
    ],
)
def test_a_movesense_body_alone_is_in_millivolts_if_anything_shows_it(samples, where, unit):
    [chunk] = decode({"Samples": samples}, format="movesense", fs=125, **where)
    assert (chunk.unit, chunk.samples[0] == samples[0]) == (unit, unit == "mV")
