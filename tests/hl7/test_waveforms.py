from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import hl7
import numpy as np
import pytest

from hrvstream.devices import Refusal
from hrvstream.errors import InputError
from hrvstream.hl7.messages import read_time
from hrvstream.hl7.waveforms import BedError, read_report
from hrvstream.hl7.writing import acknowledgement, header_of, waveform_message
from hrvstream.monitor import EcgChunk
from tests.devices.formats import listed, parts
from tests.support.monitors import LAYOUTS, frame, message, mindray

T0 = datetime(2020, 1, 20, 10, tzinfo=UTC).timestamp()
II = "OBX|1|NA|131330^MDC_ECG_ELEC_POTL_II^MDC|1.1|1^2|mV"
RATE = "OBX|2|NM|0^MDC_ATTR_SAMP_RATE^MDC|1.1.1|250"


def read(content):
    report = read_report(content, UTC)
    return report.stream, [(chunk.t, chunk.fs_hz, chunk.unit, listed(chunk)) for chunk in report.chunks]


@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n"])
@pytest.mark.parametrize(
    ("layout", "stream", "chunks"),
    [
        ("mindray", "ICU-12-1", [(T0 + 0.25, 250, "mV", {"II": [0.005, None], "V2": [-0.007, 0]})]),
        ("egateway", "WARD-B2", [(T0, 256, "mV", {"I": [0, 0.02, -1]})]),
        (
            "ihe",
            "ICU-2-23",
            [(T0, 150, "mV", {"I": [-0.5, 0.25], "II": [1, None]}), (T0 + 1, 150, "mV", {"I": [2]})],
        ),
        ("vital recorder", "OR-3", [(T0, 100, "mV", {"II": [0.12, None, 0.09], "V5": [1, 2, None]})]),
    ],
)
def test_each_makers_layout_gives_its_bed_its_leads_and_their_times(layout, stream, chunks, ending):
    assert read(LAYOUTS[layout].replace(b"\r", ending)) == (stream, chunks)


def test_delimiters_are_those_that_the_message_names():
    other = LAYOUTS["mindray"].translate(bytes.maketrans(b"|^", b"#@"))
    assert read(other) == read(LAYOUTS["mindray"])


@pytest.mark.parametrize(
    ("rows", "chunk"),
    [
        ([II, RATE], (None, 250, "mV", {"II": [1, 2]})),
        ([II.removesuffix("mV"), RATE], (None, 250, "adc", {"II": [1, 2]})),
        (["OBR|1|||||||20200120100001", II, RATE], (T0 + 0.992, 250, "mV", {"II": [1, 2]})),
        ([II + "||||||||20200120100000.5", RATE], (T0 + 0.5, 250, "mV", {"II": [1, 2]})),
        (
            ["OBR|1||||||20200120100000.5", II + "||||||||20200120100000", RATE],
            (T0 + 0.5, 250, "mV", {"II": [1, 2]}),
        ),
        ([II, RATE, II.replace("1^2", "3^4"), RATE], (None, 250, "mV", {"II": [1, 2], "II 2": [3, 4]})),
        ([II.replace("MDC_ECG_ELEC_POTL_II", ""), RATE], (None, 250, "mV", {"II": [1, 2]})),
    ],
)
def test_what_a_message_leaves_out_is_taken_from_the_rest_or_stays_unknown(rows, chunk):
    assert read(message("A", 1, *rows))[1] == [chunk]


@pytest.mark.parametrize(
    ("bed", "device", "stream"),
    [("^^2", "D1", "2"), ("", "D1", "D1"), ("ICU^^", "D1", "ICU-D1"), ("Bed 3", "", "Bed-3"), ("", "", None)],
)
def test_the_stream_is_the_bed_or_else_the_device(bed, device, stream):
    assert read(message(bed, 1, device=device))[0] == stream


def test_beds_whose_names_no_topic_could_hold_stay_apart():
    names = ["重症^1", "外科^1", "a/#^1", r"a\T\b^1", "x" * 70 + "^1", "x" * 70 + "^2"]
    routed = parts(
        b"".join(mindray(name, 1, T0, {"II": [1]}) for name in names), pattern="in/a", format="hl7"
    )
    assert len({stream for stream, _ in routed}) == len(names)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([II], "no sampling rate"),
        ([II.replace("1^2", "Secretname^Pat"), RATE], "not all numbers"),
        ([II.replace("mV", "Secretname"), RATE], "not a voltage"),
        ([II, RATE.replace("250", "Secretname")], "not a number"),
        (["OBR|1||||||Secretname", II, RATE], "OBR-7 is not a time"),
        (["OBR|1||||||202001201000", II, RATE], "to the second"),
        ([II, RATE, "PV1||I|B", II, RATE], "several beds"),
        (["NTE"] * 10_001, "segments"),
    ],
)
def test_a_refusal_names_its_cause_and_quotes_no_field(rows, cause):
    with pytest.raises(BedError, match=cause) as caught:
        read(message("A", 1, *rows))
    assert "Secret" not in str(caught.value)


def test_a_time_with_no_zone_is_in_the_headers_or_else_in_the_one_that_is_set():
    plain = message("A", 1, "OBR|1||||||20200120190000", II, RATE)
    zoned = plain.replace(b"LAB|||", b"LAB|20200120190001+0800||")
    times = [parts(one, format="hl7", timezone="Asia/Seoul")[0][1].t for one in (plain, zoned)]
    assert times == [T0, T0 + 3600]
    with pytest.raises(InputError, match="not a time zone"):
        parts(plain, format="hl7", timezone="../Seoul")


def test_the_hour_that_occurs_twice_is_told_apart_by_the_arrival():
    first = datetime(2026, 10, 25, 0, 30, tzinfo=UTC).timestamp()
    for t in (first, first + 3600):
        assert read_time("20261025023000", "", ZoneInfo("Europe/Berlin"), t + 2) == t


def test_a_feed_reads_beds_that_are_run_together_and_refuses_only_the_bad_one():
    good = [mindray(bed, 1, T0, {"II": [1]}) for bed in "ac"]
    first, bad, last = parts(frame(good[0]) + message("b", 1, II) + good[1], pattern="in/a", format="hl7")
    assert (first[0], bad.stream, bad.reason, last[0]) == ("a", "b", "unsupported_rate", "c")
    with pytest.raises(Refusal, match="not HL7"):
        parts({"hl7": 1}, format="hl7")


@pytest.mark.parametrize(("unit", "scale"), [("mV", 1), ("uV", 0.001), ("adc", 1)])
def test_a_played_message_reads_back_whatever_its_leads_are_called(unit, scale):
    leads = {"II": [1000, None], "a|b^c~\\&": [-3, 2], "ECG": [0, 7]}
    written = waveform_message("bed-1", 5, EcgChunk(leads, 129.7, unit=unit, t=T0 + 0.1234))
    report = read_report(written)
    [chunk] = report.chunks
    assert (report.stream, list(chunk.leads), chunk.fs_hz, chunk.t) == (
        "bed-1",
        list(leads),
        129.7,
        T0 + 0.1234,
    )
    np.testing.assert_allclose(list(chunk.leads.values()), np.array(list(leads.values()), float) * scale)
    assert len(hl7.parse(written.decode()).segments("OBX")) == 12


def test_an_acknowledgement_swaps_sender_and_receiver_and_names_no_patient():
    answer = acknowledgement(header_of(LAYOUTS["mindray"]), "AE", "a|b", T0).decode()
    header, msa = hl7.parse(answer)
    assert [str(header[n]) for n in (3, 4, 5, 6, 9)] == [
        "HUB",
        "LAB",
        "MONITOR^00A037^EUI-64",
        "WARD",
        "ACK^R01^ACK",
    ]
    assert str(msa) == r"MSA|AE|7|a\F\b"
