import numpy as np
import pytest

from hrvstream.devices import Refusal, Remark
from hrvstream.monitor import Beat, Monitor
from tests.devices import formats
from tests.devices.formats import decode, listed, parts

T0 = 1_766_000_000.0


def fhir(resource, **feed):
    return decode(resource, format="fhir", **feed)


def test_the_first_dimension_is_the_named_lead_and_marks_with_nothing_to_go_by_are_missing():
    [chunk] = fhir(formats.observation("a", T0, period=4, dimensions=2, data="2048 1 E 1 L 1 U 1 3048 1"))
    np.testing.assert_allclose(chunk.samples, [0, np.nan, np.nan, np.nan, 1], atol=1e-12)
    assert (chunk.fs_hz, chunk.t, chunk.unit) == (250, T0, "mV")


def test_fhir_offsets_give_the_rate_only_if_they_are_even():
    [chunk] = fhir(formats.observation("a", T0, offsets="8 12 16", intervalUnit="ms", data="1 2 3"))
    assert (chunk.fs_hz, chunk.t) == (250, T0 + 0.008)
    with pytest.raises(Refusal, match="uneven"):
        fhir(formats.observation("a", T0, offsets="0 4 40", intervalUnit="ms", data="1 2 3"))


def wave(code, data, unit="mV", patient="a", t=T0, **sampled):
    sampled = {"period": 4, "factor": 1, "origin": {"value": 0, "code": unit}} | sampled
    return formats.observation(patient, t, data=data, **sampled) | {"code": {"coding": [{"code": code}]}}


def panel(*components):
    observation = wave("131328", "") | {"component": list(components)}
    del observation["valueSampledData"]
    return observation


def bundle(*resources):
    return {"resourceType": "Bundle", "entry": [{"resource": resource} for resource in resources]}


def by_patient(resource):
    return parts(resource, pattern="in/a", format="fhir")


def test_the_leads_of_a_bundle_make_one_chunk_and_other_waveforms_are_passed_over():
    resources = bundle(
        {"resourceType": "Device", "status": {}},
        wave("150016", "0", "mm[Hg]"),
        panel(wave("150452", "1", "%"), wave("131329", "2")),
        wave("131330", "3000", "uV"),
    )
    assert [listed(chunk) for chunk in fhir(resources)] == [{"I": [2], "II": [3]}]
    assert [listed(chunk) for chunk in fhir(resources, code="131330")] == [{"II": [3000]}]
    with pytest.raises(Refusal, match="set code"):
        fhir(wave("eeg-fp1", "1"))


def test_leads_are_joined_by_their_times_in_whatever_order_they_come():
    resources = bundle(
        wave("131330", "1 2 3 4"),
        wave("131330", "5 6 7 8", t=T0 + 0.016),
        wave("131331", "9 9 9", t=T0 + 0.004),
        wave("131331", "7 7 7 7", t=T0 + 0.016),
    )
    assert [(chunk.t, listed(chunk)) for chunk in fhir(resources)] == [
        (T0, {"II": [1, 2, 3, 4], "V1": [None, 9, 9, 9]}),
        (T0 + 0.016, {"II": [5, 6, 7, 8], "V1": [7, 7, 7, 7]}),
    ]


def test_the_dimensions_of_an_ecg_that_names_no_lead_are_its_leads():
    [chunk] = fhir(wave("131328", "1 2 3 4", dimensions=2))
    assert listed(chunk) == {"ECG": [1, 3], "ECG 2": [2, 4]}


@pytest.mark.parametrize("other", [{"period": 8}, {"unit": ""}])
def test_a_lead_that_cannot_join_the_first_is_left_out_with_a_word(other):
    (_, chunk), (_, remark) = by_patient(panel(wave("131330", "1"), wave("131331", "2", **other)))
    assert listed(chunk) == {"II": [1]}
    assert "left out V1" in remark.message


def test_components_of_one_code_follow_on_from_each_other():
    pieces = [wave("131329", "1 2"), wave("131330", "7 8 9 9"), wave("131329", "6 8", factor=0.5)]
    assert [listed(chunk) for chunk in fhir(panel(*pieces))] == [{"I": [1, 2, 3, 4], "II": [7, 8, 9, 9]}]
    with pytest.raises(Refusal, match="differ in rate"):
        fhir(panel(wave("131329", "1"), wave("131329", "1", period=2)))


def test_patients_with_only_an_identifier_stay_apart_on_a_shared_device():
    def of(value):
        return wave("131330", "1") | {
            "subject": {"identifier": {"value": value}},
            "device": {"reference": "d"},
        }

    streams = [stream for stream, _ in by_patient(bundle(of("77"), of("7/8"), of("7.8"), of("")))]
    assert (streams[0], len(set(streams)), streams[-1]) == ("77", 4, "d")


def test_a_feed_that_names_one_stream_refuses_to_merge_two_patients():
    with pytest.raises(Refusal, match="several patients"):
        fhir(bundle(wave("131330", "1"), wave("131330", "2", patient="b")))


def test_no_other_observation_costs_a_bundle_its_ecg():
    others = [
        wave("eeg-fp1", "1"),
        wave("150016", "1") | {"valueSampledData": {"data": "1"}},
        wave("8867-4", "1") | {"effectivePeriod": "today"},
        wave("131330", "1 x", patient="b"),
    ]
    refusal, (stream, chunk), (_, remark) = by_patient(bundle(*others, wave("131330", "5")))
    assert (refusal.stream, stream, listed(chunk)) == ("b", "a", {"II": [5]})
    assert isinstance(remark, Remark)
    assert "eeg-fp1" in remark.message


@pytest.mark.parametrize(
    ("limits", "low", "high"),
    [
        ({"lowerLimit": -1, "upperLimit": 2}, -1, 2),
        ({"lowerLimit": 0, "upperLimit": 30}, -1, 2),
        ({}, -0.5, 1.5),
    ],
    ids=["scaled", "unscaled", "absent"],
)
def test_a_clipped_sample_is_put_at_its_limit(limits, low, high):
    scaling = {"factor": 0.1, "origin": {"value": -1, "code": "mV"}}
    [chunk] = fhir(wave("131330", "10 25 U U 5 L 10 E", **scaling, **limits))
    assert listed(chunk) == {"II": [0, 1.5, high, high, -0.5, low, 0, None]}


def test_beats_whose_peaks_are_clipped_are_all_found():
    t = np.arange(20 * 250) / 250
    mv = 1.5 * np.exp(-(((t % 0.8 - 0.4) / 0.02) ** 2)) + np.random.default_rng(0).normal(0, 0.01, len(t))
    [chunk] = fhir(wave("131330", " ".join("U" if x > 0.8 else f"{x:.3f}" for x in mv), upperLimit=0.8))
    monitor = Monitor("a")
    beats = [event.t - T0 for event in monitor.feed(chunk) + monitor.flush() if isinstance(event, Beat)]
    assert beats[-22:] == pytest.approx(np.arange(0.4, 20, 0.8)[-22:], abs=0.02)
