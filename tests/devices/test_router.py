import json

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hrvstream.devices import FeedSettings, Limits, Refusal, Remark, Router, encode, native_topic
from hrvstream.devices.census import msgpack_census
from hrvstream.errors import InputError
from hrvstream.monitor import EcgChunk, RrChunk
from hrvstream.monitor.chunks import check_stream_id
from tests.devices import formats
from tests.support import monitors

ECG = "hrvstream/v1/in/bed-1/ecg"
GOOD = {"t": 5.0, "fs": 250, "unit": "mV", "samples": [0.1, None]}
LEADS = {"t": 5.0, "fs": 250, "unit": "mV", "leads": {"II": [0.1] * 6, "V": [None] * 6}}
VALID = [next(send([5, -7, 9] * 30, 130, 1.7e9)) for send in formats.ECG_SENDERS.values()]
VALID += [
    (ECG, json.dumps(LEADS).encode()),
    formats.logger_hr([800], 1.7e9),
    ("ble/strap/2a37", b"\x1f\x46\x00\x01\x00\x00\x04"),
    ("hrvstream/v1/in/a/rr", b'{"t": 5, "seq": 1, "rr_ms": [800, 810]}'),
]


_WAVE = formats.observation("a", 1.7e9, period=4, data="1 U E L 2 3", upperLimit=3, dimensions=2)
_PANEL = _WAVE | {
    "subject": {"identifier": {"value": "7"}},
    "component": [_WAVE, _WAVE | {"code": {"text": "V1"}}] * 2,
}
_BATCH = [{"id": f"AA:00:00:00:00:0{n}", "value": "10460004"} for n in (1, 2, 1)]
VALID += [
    (topic, json.dumps(message).encode())
    for topic, message in {
        "fhir/Observation": {"resourceType": "Bundle", "entry": [{"resource": _WAVE}, {"resource": _PANEL}]},
        "cassia/notifications": {"data": _BATCH},
        "holter/a": {"channels": [{"name": name, "mv": [1, 2, 3, 4, 5, 6]} for name in ("I", "II")]},
    }.items()
]


def refusal(router, topic, payload):
    with pytest.raises(Refusal) as caught:
        router.decode(topic, payload if isinstance(payload, bytes) else json.dumps(payload).encode())
    return caught.value


@pytest.mark.parametrize("msgpack", [False, True])
@given(samples=st.lists(st.floats(allow_infinity=False)), t=st.none() | st.floats(0, 4e9))
def test_encoded_samples_come_back_exactly(msgpack, samples, t):
    chunk = EcgChunk(samples, 129.7, unit="uV", t=t, seq=3)
    [(stream, back)] = Router("p").decode(native_topic("p", "a", chunk), encode(chunk, msgpack=msgpack))
    np.testing.assert_array_equal(back.samples, chunk.samples)
    assert (stream, back.fs_hz, back.unit, back.t, back.seq) == ("a", 129.7, "uV", t, 3)


@pytest.mark.parametrize("msgpack", [False, True])
@pytest.mark.parametrize("leads", [{"V": [1, None], "II": [3, 4]}, {"II": [1]}, {"ECG": [1], "<b>": [2]}])
def test_encoded_leads_come_back_with_their_names_and_in_their_order(router, msgpack, leads):
    [(_, back)] = router.decode(ECG, encode(EcgChunk(leads, 250), msgpack=msgpack))
    assert list(formats.listed(back).items()) == list(leads.items())


@pytest.mark.parametrize("pack", [msgspec.json.encode, msgspec.msgpack.encode])
def test_leads_may_be_int16_and_count_together_against_the_limit(pack):
    payload = pack(LEADS | {"scale": 0.5, "leads": {"I": b"\x02\x00\x00\x80", "II": [4, 6]}})
    [(_, chunk)] = Router("hrvstream", (), Limits(max_samples=4)).decode(ECG, payload)
    assert formats.listed(chunk) == {"I": [1, None], "II": [2, 3]}
    assert refusal(Router("hrvstream", (), Limits(max_samples=3)), ECG, payload).reason == "too_large"


@pytest.mark.parametrize(
    ("leaf", "message", "words"),
    [
        ("ecg", GOOD | {"t": None, "timestamp": 5}, "`timestamp` is ignored"),
        ("rr", {"rr_ms": [800], "ts": "noon"}, "`ts` is ignored"),
        ("ecg", GOOD | {"lead": "II"}, "`lead` is ignored"),
        ("ecg", GOOD | {"leads": 3}, "`leads` is ignored"),
    ],
)
def test_a_field_that_only_looks_like_ours_is_remarked_on_once_for_each_stream(router, leaf, message, words):
    first, again, other = (
        router.parts(f"hrvstream/v1/in/{stream}/{leaf}", json.dumps(message).encode()) for stream in "aab"
    )
    assert (len(first), len(again), len(other)) == (2, 1, 2)
    assert isinstance(again[0][1], EcgChunk | RrChunk)
    assert words in first[1][1].message


def test_a_timestamp_beside_t_is_the_senders_own_business(router):
    assert len(router.parts(ECG, json.dumps(GOOD | {"timestamp": 5, "leads": None}).encode())) == 1


def test_encoded_intervals_keep_their_contact_flag():
    chunk = RrChunk([812.25], t=9.0, contact=False)
    [(_, back)] = Router("p").decode(native_topic("p", "a", chunk), encode(chunk))
    assert (back.rr_ms.tolist(), back.t, back.contact) == ([812.25], 9.0, False)


def test_int16_samples_are_scaled_and_their_lowest_value_is_missing(router):
    message = GOOD | {"scale": 0.5, "samples": b"\x02\x00\x00\x80\xfe\xff"}
    np.testing.assert_array_equal(
        router.decode(ECG, msgspec.msgpack.encode(message))[0][1].samples, [1, np.nan, -1]
    )


@pytest.mark.parametrize(
    ("payload", "reason", "cause"),
    [
        (b"", "malformed", "truncated"),
        (b'{"fs": 250, "unit": "mV", "samples": [NaN]}', "malformed", "null"),
        ({"fs": 250, "samples": []}, "malformed", "unit"),
        (GOOD | {"samples": [[1]]}, "malformed", "samples"),
        (GOOD | {"samples": "AAAA"}, "malformed", "odd number"),
        ({"fs": 250, "unit": "mV"}, "malformed", "`samples`, or `leads`"),
        (LEADS | {"leads": {}}, "malformed", "1 to 16 leads"),
        (LEADS | {"leads": [[1], [2]]}, "malformed", "each lead's name"),
        (LEADS | {"leads": {"I": [1], "II": []}}, "malformed", "same number"),
        (LEADS | {"leads": {"a\nb": [1]}}, "malformed", "printable"),
        (GOOD | {"scale": 0}, "malformed", "scale"),
        (GOOD | {"unit": "furlong"}, "unknown_unit", "furlong"),
        (GOOD | {"fs": 50}, "unsupported_rate", "50 Hz"),
        (GOOD | {"t": 1.7e12}, "bad_time", "ms"),
        (b'{"x":' + b"[" * 40 + b"]" * 40 + b"}", "too_deep", "nested"),
        (b"[" * 1_000_000, "too_deep", "nested"),
        (b"\x81\xa1x" + b"\x91" * 100_000, "too_deep", "nested"),
        (b"\x81\xa7samples\xdd\xff\xff\xff\xff", "malformed", "truncated"),
        (msgspec.msgpack.encode(GOOD | {"samples": [0] * 2_100_000}), "too_large", "2,000,000"),
        (msgspec.msgpack.encode(GOOD | {"x": [{}] * 300_000}), "too_large", "objects"),
        (b'{"samples":[' + b"0," * 2_100_000, "too_large", "2,000,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_reason_cause_and_stream(router, payload, reason, cause):
    error = refusal(router, ECG, payload)
    assert (error.reason, error.stream) == (reason, "bed-1")
    assert cause in str(error)


def test_brackets_inside_strings_are_not_nesting(router):
    assert router.decode(ECG, json.dumps(GOOD | {"note": '\\"' + "[" * 100}).encode())


@pytest.mark.parametrize("msgpack", [False, True])
def test_ten_minutes_at_the_highest_rate_pass_in_one_message(router, msgpack):
    samples = np.random.default_rng(0).normal(size=1_200_000)
    np.testing.assert_array_equal(
        router.decode(ECG, encode(EcgChunk(samples, 2000), msgpack=msgpack))[0][1].samples, samples
    )


@pytest.mark.parametrize(("topic", "payload"), VALID, ids=[topic for topic, _ in VALID])
def test_every_format_is_held_to_the_limits(router, topic, payload):
    assert router.decode(topic, payload)
    strict = Router("hrvstream", formats.documented_feeds(), Limits(max_samples=10, max_intervals=0))
    assert refusal(strict, topic, payload).reason == "too_large"


@pytest.mark.parametrize(
    ("topic", "reason", "stream"),
    [
        ("hrvstream/v1/in/bed 1/ecg", "bad_stream_id", None),
        ("hrvstream/v1/in//ecg", "bad_stream_id", None),
        ("hrvstream/v1/in/bed-1/ppg", "unknown_topic", "bed-1"),
        ("elsewhere", "unknown_topic", None),
    ],
)
def test_a_bad_topic_is_refused(router, topic, reason, stream):
    error = refusal(router, topic, GOOD)
    assert (error.reason, error.stream, router.stream_of(topic)) == (reason, stream, stream)


def test_a_feed_on_every_topic_is_subscribed_once_and_never_reads_the_engines_output():
    router = Router("p", [FeedSettings(format="fhir", topic="#")])
    assert router.topics == ["#"]
    assert router.decode("p/v1/out/a/error", b"{}") == []


@pytest.mark.parametrize(
    ("feed", "cause"),
    [
        ({"format": "native", "topic": "a/b"}, "stream id"),
        ({"format": "native", "topic": "{stream}/b", "stream": "x"}, "one way"),
        ({"format": "fhir", "topic": "a/#/b"}, "not valid"),
        ({"format": "fhir", "topic": "bed-{stream}"}, "whole level"),
        ({"format": "fhir", "topic": "a", "unit": "mV"}, "does not apply"),
        ({"format": "json", "topic": "{stream}"}, "samples_field"),
        ({"format": "json", "topic": "{stream}", "samples_field": "x", "unit": "mV"}, "fs"),
        ({"format": "json", "topic": "{stream}", "samples_field": "x", "fs": 250}, "unit"),
    ],
)
def test_a_feed_that_cannot_work_is_refused_at_the_start(feed, cause):
    with pytest.raises(InputError, match=cause):
        FeedSettings(**feed)


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@given(VALUES | st.text(min_size=40) | st.binary(min_size=300) | st.lists(st.floats(), min_size=17))
def test_the_census_counts_what_messagepack_holds(value):
    def count(node):
        if not isinstance(node, list | dict):
            return np.array([1, 0])
        return sum(map(count, [*node, *node.values()] if isinstance(node, dict) else node), np.array([0, 1]))

    assert msgpack_census(msgspec.msgpack.encode([value, 1])) == tuple(count([value, 1]))


def with_one_value_replaced(node, data):
    if isinstance(node, dict | list) and node and data.draw(st.integers(0, 7)):
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        node[key] = with_one_value_replaced(node[key], data)
        return node
    return data.draw(VALUES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("topic", "valid"), VALID, ids=[topic for topic, _ in VALID])
@settings(max_examples=150)
@given(data=st.data())
def test_any_payload_gives_chunks_or_a_refusal(topic, valid, data):
    at = data.draw(st.integers(0, len(valid)))
    payloads = [
        noise := data.draw(st.binary(max_size=40)),
        valid[:at],
        valid[:at] + noise[:3] + valid[at + 1 :],
    ]
    if valid.startswith(b"{"):
        changed = with_one_value_replaced(json.loads(valid), data)
        payloads += [msgspec.json.encode(changed), msgspec.msgpack.encode(changed)]
    check_outcomes(topic, payloads)


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(st.sampled_from(list(monitors.LAYOUTS.values())).flatmap(monitors.mutated))
def test_any_hl7_payload_gives_chunks_or_a_refusal(payload):
    check_outcomes("hl7/ward", [payload, payload * 2])


FEEDS = formats.documented_feeds()


def check_outcomes(topic, payloads):
    router = Router("hrvstream", FEEDS)
    for payload in payloads:
        try:
            parts = router.parts(topic, payload)
        except Refusal as error:
            parts = [error]
        for part in parts:
            if isinstance(part, Refusal):
                assert part.reason.isidentifier()
                assert 0 < len(str(part).encode()) < 1000
            else:
                assert check_stream_id(part[0])
                assert isinstance(part[1], EcgChunk | RrChunk | Remark)
