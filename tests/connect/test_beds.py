import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hrvstream.connect.backlog import Backlog, Queued
from hrvstream.connect.beds import Beds, Peer
from hrvstream.devices import encode
from hrvstream.hl7.mllp import Frame
from hrvstream.hl7.writing import read_acknowledgement
from hrvstream.monitor.chunks import check_stream_id
from tests.support.monitors import LAYOUTS, message, mindray, mutated, verdict

T0 = 1_766_000_000.0


class Ward:
    def __init__(self):
        self.published = []
        self.beds = Beds(lambda *sent: self.published.append(sent) or True)

    def send(self, content, peer, at=0):
        return self.beds.answer(Frame(content), peer, T0 + at)

    def undated(self, number, peer, at):
        """A second of ECG with no time."""
        assert verdict(self.send(mindray("a", number, None, {"II": [number] * 250}), peer, at))[0] == "AA"

    @property
    def starts(self):
        return [round(chunk.t - T0, 3) for _, chunk in self.published]


def test_messages_with_no_time_follow_on_until_one_is_too_late():
    ward, peer = Ward(), Peer("h")
    for number, at in enumerate([1, 2.3, 3.9, 3.95, 9, 10.2]):
        ward.undated(number, peer, at)
    assert ward.starts == [0, 1, 2, 3, 8, 9]


def test_a_message_with_no_time_that_is_sent_again_after_a_reconnection_counts_once():
    ward, first, second = Ward(), Peer("h"), Peer("h")
    for number, peer, at in [(0, first, 1), (1, first, 2), (1, second, 3.5), (2, second, 3.6)]:
        ward.undated(number, peer, at)
    assert ward.starts == [0, 1, 2]


@pytest.mark.parametrize("lost", [b"garbage", mindray("a", 1, None, {"II": ["x"]}), None])
def test_messages_with_no_time_are_never_joined_across_one_that_was_lost(lost):
    ward, peer = Ward(), Peer("h")
    ward.undated(0, peer, 1)
    if lost:
        ward.send(lost, peer, 2)
    ward.undated(2, peer if lost else Peer("h"), 3)
    assert ward.starts == [0, 2]


def test_two_monitors_that_claim_one_bed_are_never_mixed_but_one_may_succeed_the_other():
    ward, peers = Ward(), {name: Peer("10.0.0.1") for name in "ABC"}
    for name, at in [("A", 0), ("B", 1), ("A", 2), ("B", 9), ("B", 18), ("C", 19)]:
        ward.send(mindray("ICU^1", 1, T0 + at, {"II": [1]}, device=name), peers[name], at)
    assert [stream for stream, _ in ward.published] == [
        "ICU-1",
        "ICU-1-B",
        "ICU-1",
        "ICU-1-B",
        "ICU-1-B",
        "ICU-1",
    ]


def test_a_monitor_that_names_neither_bed_nor_device_goes_by_its_address():
    ward = Ward()
    ward.send(mindray("", 1, T0, {"II": [1]}, device=""), Peer("10.0.0.7"))
    assert ward.published[0][0] == "10-0-0-7"


def test_a_frame_of_several_beds_gets_one_answer_and_its_good_beds_are_published():
    ward = Ward()
    content = b"".join(mindray(bed, bed, T0, {"II": [uv]}) for bed, uv in (("a", 1), ("b", "x"), ("c", 3)))
    assert verdict(ward.send(content, Peer("h"))) == ("AE", "a")
    assert [stream for stream, _ in ward.published] == ["a", "c"]
    assert ward.send(message("a", 1, "MSA|AA|1", kind="ACK"), Peer("h")) is None


def test_a_long_message_is_published_in_pieces_that_any_broker_takes():
    ward = Ward()
    ward.send(mindray("a", 1, T0, {"II": range(10_000), "V2": range(10_000)}), Peer("h"))
    assert ward.starts == [0, 16, 32]
    assert [round(1000 * mv) for _, chunk in ward.published for mv in chunk.leads["V2"]] == list(
        range(10_000)
    )


def test_short_leads_cannot_blow_a_frame_up():
    ward, samples = Ward(), ["0^" * 50_000, *"1234567"]
    rows = [f"OBX|1|NA|ECG_WAV^m/ECG_V{lead}@100||{one}|mV" for lead, one in enumerate(samples, 1)]
    assert verdict(ward.send(message("a", 1, *rows), Peer("h")))[0] == "AE"
    assert not ward.published


def test_a_monitor_that_sends_only_numbers_is_pointed_out(caplog):
    ward, peer = Ward(), Peer("10.0.0.7")
    for number in range(100):
        ward.send(message("a", number, "OBX|1|NM|147842^MDC_ECG_HEART_RATE^MDC|1|72"), peer)
    assert caplog.text.count("10.0.0.7 sends no ECG") == 1


def test_a_busy_stream_neither_fills_the_backlog_nor_goes_first_and_order_survives_a_failure():
    backlog = Backlog(10_000)
    flood = [one for n in range(100) if backlog.add(one := Queued("flood", "", b"%50d" % n))]
    assert len(flood) == 20
    assert backlog.add(calm := Queued("calm", "", b"1"))
    backlog.put_back(backlog.take(5))
    taken = backlog.take(100)
    assert (calm in taken[:2], [one for one in taken if one is not calm], len(backlog)) == (True, flood, 21)
    backlog.done(taken)
    assert (len(backlog), backlog.add(Queued("flood", "", bytes(9000)))) == (0, True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=150)
@given(data=st.data())
def test_any_frame_is_answered_and_only_valid_chunks_are_published(layout, data):
    ward, content = Ward(), data.draw(mutated(LAYOUTS[layout]))
    answer = ward.send(content, Peer("::1"))
    assert b"\x0b" not in answer
    assert b"\x1c" not in answer
    assert b"\rMSA" in answer
    assert all(isinstance(text, str) for text in read_acknowledgement(content))
    for stream, chunk in ward.published:
        assert check_stream_id(stream)
        assert chunk.t is not None
        assert encode(chunk)
