"""The recipes in docs/guides/devices.md, and the example devices, against a real broker."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from hrvstream.recordings import open_source
from tests.devices import formats
from tests.support import program
from tests.support.brokers import Mosquitto, Process, Serve, Subscriber, wait_for

EXAMPLES = Path(__file__).parents[2] / "simulators" / "devices"
FS_HZ = 130
T0 = 1_766_000_000.0
SECONDS = 120
ON_ARRIVAL = ("A0-9E-1A-00-00-01", "174630000192")


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ward")
    with (
        Mosquitto(folder) as broker,
        Serve(folder, broker, config=formats.RECIPES),
        Subscriber(broker) as seen,
    ):
        yield broker, seen


def beats_of(seen, stream, count):
    wait_for(lambda: len(seen.on(f"/out/{stream}/beat")) >= count, f"{count} beats of {stream}")
    assert not seen.events(stream, "error")
    return seen.events(stream, "beat")[:count]


@pytest.fixture(scope="module")
def record_uv(physionet):
    mv = next(open_source(str(physionet / "mitdb" / "100")).chunks(SECONDS + 5)).samples
    return np.round(resample_poly(mv, FS_HZ, 360) * 1000).astype(int).tolist()


@pytest.fixture(scope="module")
def native_beats(ward, record_uv):
    _, seen = ward
    for message in formats.native(record_uv, FS_HZ, T0):
        seen.publish(*message)
    return beats_of(seen, "native", 148)  # The annotated beats of those two minutes


@pytest.mark.parametrize("stream", list(formats.ECG_SENDERS)[1:])
def test_each_ecg_format_gives_the_native_beats_within_2_ms(ward, record_uv, native_beats, stream):
    _, seen = ward
    for message in formats.ECG_SENDERS[stream](record_uv, FS_HZ, T0):
        seen.publish(*message)
    beats = beats_of(seen, stream, len(native_beats))
    errors_s = np.array([beat["t"] - native["t"] for beat, native in zip(beats, native_beats, strict=True)])
    if stream in ON_ARRIVAL:
        errors_s -= errors_s[0]
    print(f"{stream}: at most {np.abs(errors_s).max() * 1000:.3f} ms off")
    assert np.abs(errors_s).max() < 0.002
    assert [beat["rr_ms"] for beat in beats] == pytest.approx([beat["rr_ms"] for beat in native_beats], abs=2)


def test_heart_rate_notifications_give_the_native_intervals_within_2_ms(ward, native_beats):
    _, seen = ward
    rr_ms = [beat["rr_ms"] for beat in native_beats[1:]]
    for message in formats.heart_rate(rr_ms):
        seen.publish(*message)
    assert [beat["rr_ms"] for beat in beats_of(seen, "strap", len(rr_ms))] == pytest.approx(rr_ms, abs=0.5)


def test_the_example_publisher_gives_beats_at_its_rate_and_the_example_subscriber_shows_them(ward, tmp_path):
    broker, seen = ward
    command = [sys.executable, EXAMPLES / "publisher.py", "--port", str(broker.port), "--seconds", "6"]
    watch = [sys.executable, EXAMPLES.parent / "subscriber.py", "--port", broker.port, "--stream", "example"]
    with Process(tmp_path / "subscriber.log", watch) as subscriber:
        wait_for(lambda: "Connected" in subscriber.log, "the subscriber")
        subprocess.run(command, check=True, timeout=120)
        wait_for(lambda: "example: beat, RR 833 ms" in subscriber.log, "a beat")
    assert "example: warming_up" in subscriber.log
    assert beats_of(seen, "example", 4)[-1]["rr_ms"] == pytest.approx(60_000 / 72, abs=2)


def test_the_esp32_sketch_formats_a_valid_message_even_at_its_longest(tmp_path, router):
    source = tmp_path / "main.cpp"
    source.write_text(
        """#include "batch.h"
        int main() {
          Batch batch = {4000000000u, 4500, 4294967295u, {}};
          for (int16_t &sample : batch.samples) sample = -32768;
          batch.samples[1] = LEAD_OFF;
          char message[MESSAGE_BYTES];
          fwrite(message, 1, formatBatch(batch, message), stdout);
        }"""
    )
    subprocess.run(
        [program("c++"), "-std=c++11", "-I", EXAMPLES / "esp32_ad8232", source], cwd=tmp_path, check=True
    )
    [(_, chunk)] = router.decode("hrvstream/v1/in/esp32-1/ecg", subprocess.check_output([tmp_path / "a.out"]))
    assert (chunk.t, chunk.seq, chunk.fs_hz, chunk.unit) == (4e9 + 0.0045, 2**32 - 1, 250, "adc")
    np.testing.assert_array_equal(chunk.samples, [-32768, np.nan, *[-32768] * 48])
