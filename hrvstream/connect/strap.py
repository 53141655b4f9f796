"""One Bluetooth strap: from its notifications to dated chunks, for as long as its link lasts."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable

from bleak import BleakClient
from bleak.backends.device import BLEDevice
from bleak.exc import BleakError

from hrvstream.connect.arrival import ArrivalClock
from hrvstream.connect.rare_warnings import RareWarnings
from hrvstream.devices.clocks import REPORT_DELAY_S, Clocks
from hrvstream.devices.heart_rate import read_heart_rate
from hrvstream.devices.polar import read_h10_frame
from hrvstream.errors import InputError
from hrvstream.monitor import Chunk, RrChunk

HEART_RATE_SERVICE = "0000180d-0000-1000-8000-00805f9b34fb"
HEART_RATE_MEASUREMENT = "00002a37-0000-1000-8000-00805f9b34fb"

# Polar Measurement Data, as in Polar's BLE SDK.
POLAR_CONTROL = "fb005c81-02e7-f387-1cad-8acd2d8df0c8"
POLAR_DATA = "fb005c82-02e7-f387-1cad-8acd2d8df0c8"
_FEATURES, _HAS_ECG = 0x0F, 0x01
_START_ECG = bytes.fromhex("02 00  00 01 8200  01 01 0e00")  # At 130 Hz, and of 14 bits
_STOP_ECG = bytes.fromhex("03 00")
_ANSWER_TO_START = bytes.fromhex("f0 02 00")
_STARTED = (b"\x00", b"\x06")  # Success, and "already in that state"

CONNECT_S = 15.0
SILENCE_S = 40.0  # A strap reports each second, but an H10 can take 30 s to start its ECG.
FAREWELL_S = 2.0
REPORTS_WITHOUT_INTERVALS = 15

LINK_ERRORS = (BleakError, OSError, EOFError)
"""What bleak raises when a link or an adapter fails. A timeout is an `OSError`."""

_log = logging.getLogger(__name__)


class Strap:
    """It outlives its links, so that its times carry on across them."""

    def __init__(self, stream: str, publish: Callable[[str, Chunk], bool], wants_ecg: bool) -> None:
        self.stream = stream
        self._publish = publish
        self._wants_ecg = wants_ecg
        self._beat_clock, self._ecg_clock = ArrivalClock(), Clocks()
        self._heard_at = 0.0
        self._bare_reports = 0
        self._warnings = RareWarnings(_log)

    async def read(self, device: BLEDevice, on_linked: Callable[[], None]) -> None:
        """Connects, and returns when the link is lost or could not be made."""
        lost = asyncio.Event()
        client = BleakClient(device, lambda _: lost.set(), timeout=CONNECT_S)
        self._beat_clock.is_broken, has_ecg = True, False
        try:
            async with asyncio.timeout(2 * CONNECT_S):
                await client.connect()
                lost.clear()  # BlueZ reports the attempts that bleak has retried.
                await client.start_notify(HEART_RATE_MEASUREMENT, lambda _, data: self._on_beats(bytes(data)))
            on_linked()
            self._heard_at = time.monotonic()
            has_ecg = self._wants_ecg and await self._start_ecg(client)
            _log.info("%s: connected, for %s.", self.stream, "its ECG" if has_ecg else "its RR intervals")
            while not lost.is_set() and (patience_s := self._heard_at + SILENCE_S - time.monotonic()) > 0:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(patience_s):
                        await lost.wait()
            _log.warning(
                "%s: the link is %s; looking for it.", self.stream, "lost" if lost.is_set() else "mute"
            )
        except LINK_ERRORS as error:
            self._warnings.warn("link", f"{self.stream}: cannot connect ({describe(error)}); trying again.")
        finally:
            await _hang_up(client, has_ecg)

    async def _start_ecg(self, client: BleakClient) -> bool:
        """False if the strap has none, or it fails: the intervals are read all the same."""
        if client.services.get_characteristic(POLAR_CONTROL) is None:
            return False
        try:
            async with asyncio.timeout(SILENCE_S):
                features = await client.read_gatt_char(POLAR_CONTROL)
                if len(features) < 2 or features[0] != _FEATURES or not features[1] & _HAS_ECG:
                    return False
                await client.start_notify(POLAR_CONTROL, lambda _, data: self._on_answer(bytes(data)))
                await client.start_notify(POLAR_DATA, lambda _, data: self._on_ecg(bytes(data)))
                await client.write_gatt_char(POLAR_CONTROL, _START_ECG, response=True)
        except LINK_ERRORS as error:
            _log.warning("%s: its ECG cannot be started (%s).", self.stream, describe(error))
            return False
        return True

    def _on_answer(self, answer: bytes) -> None:
        if answer.startswith(_ANSWER_TO_START) and (status := answer[3:4]) not in _STARTED:
            _log.warning(
                "%s: it refuses its ECG (error 0x%s); using its intervals.", self.stream, status.hex()
            )

    def _on_beats(self, packet: bytes) -> None:
        """They are sent beside the ECG too: the engine falls back on them whenever that stops."""
        self._heard_at, now = time.monotonic(), time.time()
        try:
            chunk = read_heart_rate(packet)
        except InputError as error:
            self._beat_clock.is_broken = True
            self._warnings.warn("beats", f"{self.stream}: {error}")
            return
        if not chunk.contact:
            self._beat_clock.is_broken = True
            self._send(RrChunk((), t=now, contact=False))
        elif len(chunk.rr_ms):
            self._bare_reports = REPORTS_WITHOUT_INTERVALS  # So it does send them.
            end_t = self._beat_clock.place(float(chunk.rr_ms.sum()) / 1000, now, REPORT_DELAY_S)
            self._send(RrChunk(chunk.rr_ms, t=end_t))
        else:
            self._bare_reports += 1
            if self._bare_reports == REPORTS_WITHOUT_INTERVALS:
                _log.warning("%s sends a heart rate but no RR intervals, so it gives no beats.", self.stream)

    def _on_ecg(self, frame: bytes) -> None:
        self._heard_at = time.monotonic()
        try:
            if (chunk := read_h10_frame(frame)) is not None:
                self._send(self._ecg_clock.by_arrival(self.stream, chunk, time.time()))
        except InputError as error:
            self._warnings.warn("ecg", f"{self.stream}: {error}")

    def _send(self, chunk: Chunk) -> None:
        if not self._publish(self.stream, chunk):
            self._warnings.warn("full", f"{self.stream}: the buffer is full, so its data are being lost.")


async def _hang_up(client: BleakClient, has_ecg: bool) -> None:
    """An H10 whose ECG is left running can keep draining its battery."""
    if has_ecg and client.is_connected:
        with contextlib.suppress(*LINK_ERRORS):
            async with asyncio.timeout(FAREWELL_S):
                await client.write_gatt_char(POLAR_CONTROL, _STOP_ECG, response=True)
    with contextlib.suppress(*LINK_ERRORS):
        async with asyncio.timeout(FAREWELL_S):
            await client.disconnect()


def describe(error: BaseException) -> str:
    """On one line. bleak's own errors carry a code after their text."""
    text = error.strerror if isinstance(error, OSError) else error.args[0] if error.args else None
    return " ".join(str(text or "no answer").split()).rstrip(".")
