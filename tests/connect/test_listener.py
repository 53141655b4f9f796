"""`connect hl7` between real sockets, Mosquitto and `serve`. benchmarks/bedside.py has the long forms."""

import asyncio
import contextlib
import json
import random
import signal
import ssl
import time

import numpy as np
import pytest

from hrvstream.addresses import ListenAddress
from hrvstream.connect.beds import Beds
from hrvstream.connect.listener import Listener, ListenerRules
from hrvstream.errors import InputError
from hrvstream.recordings import open_source
from tests.support import free_port
from tests.support.brokers import Mosquitto, Serve, Subscriber, run, wait_for
from tests.support.certificates import make_certificates
from tests.support.monitors import ConnectHl7, Line, frame, message, mindray

T0 = 1_766_000_000.0
FS_HZ = 360
BEATS = 70  # Of the 74 in the record's first minute; the last wait for more signal.


@pytest.fixture(scope="module")
def relay(ward):
    with ConnectHl7(ward.folder, ward.broker, "--max-frame-bytes", 20_000) as relay:
        yield relay
    assert (relay.process.returncode, "Traceback" in relay.log) == (0, False), relay.log
    assert "secret" not in (relay.log + str(ward.seen.messages)).lower()


@pytest.fixture(scope="module")
def seconds_uv(physionet):
    """mitdb 100's first minute, by the second and the lead."""
    chunks = open_source(str(physionet / "mitdb" / "100")).chunks(1)
    leads = (next(chunks).leads for _ in range(60))
    return [
        {name: np.round(one[own] * 1000).astype(int).tolist() for name, own in (("II", "MLII"), ("V5", "V5"))}
        for one in leads
    ]


def messages(bed, seconds_uv, leads=("II", "V5")):
    return [mindray(bed, n, T0 + n, {k: one[k] for k in leads}, FS_HZ) for n, one in enumerate(seconds_uv)]


def beat_times(seen, stream):
    def times():
        return list(dict.fromkeys(beat["t"] for beat in seen.events(stream, "beat")))  # At least once

    wait_for(lambda: len(times()) >= BEATS, f"the beats of {stream}")
    return times()[:BEATS]


def native_times(seen, seconds_uv, leads=("II", "V5")):
    stream = f"native-{'-'.join(leads)}"
    for n, one in enumerate(() if seen.events(stream, "beat") else seconds_uv):
        chunk = {"t": T0 + n, "fs": FS_HZ, "unit": "uV", "leads": {name: one[name] for name in leads}}
        seen.publish(f"hrvstream/v1/in/{stream}/ecg", chunk)
    return pytest.approx(beat_times(seen, stream), abs=0.002)


@pytest.mark.parametrize("leads", [("II", "V5"), ("II",), ("V5",)], ids="-".join)
def test_frames_split_and_joined_anywhere_give_the_native_beats_within_2_ms(ward, relay, seconds_uv, leads):
    bed = f"cut-{'-'.join(leads)}"
    data, cuts = b"".join(map(frame, messages(bed, seconds_uv, leads))), random.Random(0)
    with Line(relay.port) as line:
        while data:
            size = cuts.choice([1, 1, 2, cuts.randrange(3000), cuts.randrange(12_000)])
            line.socket.sendall(data[:size])
            data = data[size:]
            time.sleep(0.001)
        assert [line.answer() for _ in range(60)] == [("AA", str(n)) for n in range(60)]
    assert beat_times(ward.seen, bed) == native_times(ward.seen, seconds_uv, leads)


def test_a_monitor_that_reconnects_in_mid_frame_and_repeats_itself_loses_no_beat(ward, relay, seconds_uv):
    sent = messages("ICU^7^1", seconds_uv)
    for first in range(0, 60, 10):
        with Line(relay.port) as line:
            assert {line.send(one) for one in sent[max(0, first - 2) : first + 10]} == {"AA"}
            line.socket.sendall(frame(sent[(first + 10) % 60])[:900])
    assert beat_times(ward.seen, "ICU-7-1") == native_times(ward.seen, seconds_uv)


def test_a_bad_frame_is_refused_and_disturbs_neither_its_own_line_nor_another(ward, relay, seconds_uv):
    good = mindray("bad", 7, T0, {"II": [1, 2, 3]})
    bad = [
        (frame(good.replace(b"1^2^3", b"1^Secretname^3")), ("AE", "7")),
        (frame(good.replace(b"|250|", b"|25|")), ("AE", "7")),
        (frame(b"\xff\xfe not HL7"), ("AE", "")),
        (frame(good + b"9" * 50_000), ("AR", "7")),
        (frame(good)[1:], ("AR", "7")),
    ]
    with Line(relay.port) as faulty, Line(relay.port) as sound:
        for n, one in enumerate(messages("calm", seconds_uv)):
            faulty.socket.sendall(bad[n % len(bad)][0])
            assert sound.send(one) == "AA"
            assert faulty.answer() == bad[n % len(bad)][1]
        assert not ward.seen.on("/in/bad/ecg")
        assert faulty.send(message("bad", 8, "OBX|1|ST|196616^MDC_EVT_ALARM", kind="ORU^R40")) == "AA"
        assert faulty.send(good) == "AA"
    assert beat_times(ward.seen, "calm") == native_times(ward.seen, seconds_uv)
    wait_for(lambda: ward.seen.on("/in/bad/ecg"), "the good frame")


def test_replay_plays_a_record_as_a_monitor(ward, relay, physionet, seconds_uv):
    options = ("--hl7", relay.port, "--speed", 0, "--duration", 60, "--start", T0, "--lead-off", "59:1:V5")
    result = run("replay", physionet / "mitdb/100", *options)
    assert result.returncode == 0, result.stderr
    assert beat_times(ward.seen, "100") == native_times(ward.seen, seconds_uv)
    wait_for(lambda: len(ward.seen.on("/in/100/ecg")) == 60)
    last = json.loads(ward.seen.on("/in/100/ecg")[-1].payload)["leads"]
    assert last == {"MLII": [uv / 1000 for uv in seconds_uv[-1]["II"]], "V5": [None] * FS_HZ}


def test_one_listener_carries_200_beds(ward, relay):
    with contextlib.ExitStack() as stack:
        lines = [stack.enter_context(Line(relay.port)) for _ in range(200)]
        for second in range(2):
            for bed, line in enumerate(lines):
                line.socket.sendall(frame(mindray(f"W^{bed}", second, T0 + second, {"II": [bed] * 10})))
            assert {line.answer() for line in lines} == {("AA", str(second))}

    def arrived():
        return [
            (m.topic.split("/")[3], json.loads(m.payload))
            for m in ward.seen.messages[:]
            if "/in/W-" in m.topic
        ]

    wait_for(lambda: len(arrived()) == 400)
    assert {(stream, one["t"], one["leads"]["II"][0]) for stream, one in arrived()} == {
        (f"W-{bed}", T0 + second, bed / 1000) for bed in range(200) for second in range(2)
    }


def test_nothing_is_lost_to_a_broker_that_dies_and_that_the_engine_regains_last(ward, tmp_path, seconds_uv):
    sent = messages("away", seconds_uv)
    with (
        Mosquitto(tmp_path) as broker,
        Serve(tmp_path, broker) as engine,
        Subscriber(broker) as seen,
        ConnectHl7(tmp_path, broker) as relay,
        Line(relay.port) as line,
    ):
        assert {line.send(one) for one in sent[:20]} == {"AA"}
        wait_for(lambda: seen.last("away", "beat").get("t", 0) > T0 + 18)
        time.sleep(0.3)
        engine.process.send_signal(signal.SIGSTOP)
        try:
            broker.process.send_signal(signal.SIGSTOP)
            assert {line.send(one) for one in sent[20:23]} == {"AA"}
            seen.subscribed.clear()
            broker.kill()
            assert {line.send(one) for one in sent[23:]} == {"AA"}
            broker.start()
            assert seen.subscribed.wait(60)
            wait_for(lambda: broker.log.count("as connect-") == 2, "the relay to return")
            time.sleep(0.3)
        finally:
            engine.process.send_signal(signal.SIGCONT)
        assert beat_times(seen, "away") == native_times(ward.seen, seconds_uv)


def test_what_the_buffer_cannot_hold_is_refused_and_all_that_was_accepted_is_delivered(tmp_path):
    with (
        Mosquitto(tmp_path) as broker,
        Subscriber(broker, "hrvstream/v1/in/#", "hrvstream/v1/pace/+") as seen,
        ConnectHl7(tmp_path, broker, "--buffer-bytes", 10_000) as relay,
        Line(relay.port) as line,
    ):
        assert line.send(mindray("a", 0, T0, {"II": [0]})) == "AA"
        wait_for(lambda: seen.on("/a/ecg"))
        broker.kill()
        verdicts = [line.send(mindray("a", n, T0 + n, {"II": [n]})) for n in range(1, 40)]
        accepted = verdicts.index("AR")
        assert (accepted > 10, set(verdicts[accepted:])) == (True, {"AR"})
        assert line.send(mindray("b", 0, T0, {"II": [0]})) == "AA"
        seen.messages.clear()
        broker.start()
        question = wait_for(lambda: seen.messages, "the relay to ask for an engine")[0]
        seen.publish(f"{question.topic}/engine", question.payload)
        wait_for(lambda: seen.on("/b/ecg") and len(seen.on("/a/ecg")) > accepted)
    # The first comes again: the broker might have died with it.
    assert [json.loads(one.payload)["t"] - T0 for one in seen.on("/a/ecg")] == list(range(accepted + 1))


def test_only_allowed_addresses_with_a_certificate_get_in_and_no_more_than_the_limit(ward, tmp_path):
    make_certificates(tmp_path)
    tls = ("--cert-file", tmp_path / "server.crt", "--key-file", tmp_path / "server.key")
    rules = ("--ca-file", tmp_path / "ca.crt", "--allow", "127.0.0.1/32", "--max-connections", 2)
    anonymous, known = (ssl.create_default_context(cafile=tmp_path / "ca.crt") for _ in range(2))
    known.load_cert_chain(tmp_path / "client.crt", tmp_path / "client.key")

    def verdict(*how):
        try:
            with Line(relay.port, *how) as line:
                return line.send(mindray("tls", 1, T0, {"II": [1]}))
        except OSError:
            return None

    with ConnectHl7(tmp_path, ward.broker, *tls, *rules) as relay, Line(relay.port, known) as first:
        for how in ([None], [anonymous], [known, "127.0.0.2"]):
            assert verdict(*how) is None
            wait_for(lambda: verdict(known) == "AA")
        assert "Turned 127.0.0.2 away: it is not allowed" in relay.log
        with wait_for(lambda: open_line(relay.port, known)):
            assert verdict(known) is None
        assert first.send(mindray("tls", 2, T0 + 1, {"II": [1]})) == "AA"
    assert "Traceback" not in relay.log


def open_line(*how):
    with contextlib.suppress(OSError):
        return Line(*how)


def test_a_connection_that_completes_no_frame_gives_up_its_place():
    async def scene():
        listener = Listener(ListenAddress("127.0.0.1", 0), ListenerRules(idle_s=0.2), Beds(lambda *_: True))
        serving = asyncio.create_task(listener.serve())
        reader, writer = await asyncio.open_connection("127.0.0.1", listener.address.port)
        writer.write(b"\x0bMSH|")
        assert await asyncio.wait_for(reader.read(), 60) == b""
        writer.close()
        serving.cancel()

    asyncio.run(scene())


def test_beyond_loopback_it_must_know_its_monitors():
    with pytest.raises(InputError, match="--allow"):
        ListenerRules().check_exposure(ListenAddress("0.0.0.0", 2575))


def test_a_broker_that_is_absent_at_the_start_ends_it_in_one_line():
    result = run("connect", "hl7", "--listen", 0, "--broker", f"mqtt://127.0.0.1:{free_port()}")
    [line] = result.stderr.splitlines()
    assert (result.returncode, "cannot reach the broker" in line, "refused" in line) == (1, True, True)
