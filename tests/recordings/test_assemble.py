import pytest

from hrvstream.monitor import Monitor
from hrvstream.recordings.assemble import ecg_recording
from tests.support.signals import beat_times, ecg


@pytest.mark.parametrize("chunk_s", [1, 60])
@pytest.mark.parametrize(("kept", "lost"), [(2400, 125), (2400, 25), (600, 20)])
def test_no_gap_in_a_file_is_taken_for_a_devices_jitter(kept, lost, chunk_s):
    samples = ecg(beat_times(40), 40)
    blocks = [(at / 250, samples[None, at : at + kept]) for at in range(0, len(samples), kept + lost)]
    recording = ecg_recording("a", lambda: blocks, fs_hz=250, unit="mV", start_t=0, duration_s=40, notes=())
    monitor = Monitor("a")
    for chunk in recording.chunks(chunk_s):
        monitor.feed(chunk)
    monitor.flush()
    assert monitor.counts["gaps"] == len(blocks) - 1
