"""`hrvstream demo`."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

import typer

from hrvstream.cli import service_options as shared
from hrvstream.cli import sources as source
from hrvstream.cli.connect import scan_bluetooth

if TYPE_CHECKING:
    from rich.console import Console

    from hrvstream.app.service import Service
    from hrvstream.config import Settings
    from hrvstream.net.mqtt import Endpoint

CHUNK_S = 0.25  # Short, so that traces move smoothly.
REFRESH_S = 0.25
LOG_REFRESH_S = 5.0
WIDE_COLUMNS = 120
STRAPS = "ble"
_OTHER_LINES = 12


def demo(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SOURCE]...",
            help=f"{shared.PLAYABLE_HELP} Or '{STRAPS}' for the Bluetooth straps in range, "
            f"or {STRAPS}:NAME for one.",
            show_default=False,
        ),
    ] = None,
    speed: shared.SpeedOption = 1.0,
    streams: shared.StreamsOption = None,
    duration: shared.DurationOption = None,
    http: shared.HttpOption = None,
    mqtt: shared.MqttOption = None,
    fs: source.FsOption = None,
    unit: source.UnitOption = None,
    channel: source.ChannelOption = None,
    kind: source.KindOption = None,
    annotator: source.AnnotatorOption = None,
    config: shared.ConfigOption = None,
) -> None:
    """Run a broker, the engine and a small ward, with a live table. By default, patients are synthetic."""
    import asyncio

    from msgspec.structs import replace
    from rich.console import Console
    from rich.logging import RichHandler

    from hrvstream.app.embedded_broker import or_any_port
    from hrvstream.app.service import running
    from hrvstream.config import Settings, load_settings
    from hrvstream.lifetime import background, run_until_stopped, start_logging
    from hrvstream.simulate.player import Player, encoded
    from hrvstream.simulate.playlist import Playlist
    from hrvstream.simulate.scenario import STREAM_PREFIX

    settings, usual = load_settings(config, http=http, embedded={"mqtt": mqtt}), Settings()
    # A demo never joins a real ward's broker or data, and steps aside if its usual ports are taken.
    settings = replace(settings, broker=None, nats=None, data_dir=None, workers=1)
    if http is None and str(settings.http) == str(usual.http):
        settings = replace(settings, http=or_any_port(usual.http))
    if mqtt is None and str(settings.embedded.mqtt) == str(usual.embedded.mqtt):
        settings = replace(
            settings, embedded=replace(settings.embedded, mqtt=or_any_port(usual.embedded.mqtt))
        )

    console = Console(markup=False, highlight=False)
    level = "warning" if settings.log_level == "info" else settings.log_level  # The table says the rest.
    start_logging(level, RichHandler(console=console, show_time=False, show_level=False, show_path=False))
    speed = shared.playback_speed(speed)
    options = source.source_options(fs, unit, channel, kind, annotator)
    sources = sources or [shared.BUILT_IN_WARD]
    straps = [one for one in sources if one.partition(":")[0] == STRAPS]
    recordings = shared.open_playable([one for one in sources if one not in straps], options, settings)
    chunk_s = CHUNK_S if speed <= 1 and (streams or 0) <= 100 else 1.0
    playlist = Playlist(recordings, streams, True, chunk_s, math.inf if duration is None else duration)
    if straps:
        title = "Bluetooth straps, live" + (", beside replayed sources" if recordings else "")
    elif all(name.startswith(STREAM_PREFIX) for name in playlist.names):
        title = "Synthetic patients: no real person's data"
    else:
        title = "Recordings replayed as live devices"

    async def run() -> None:
        if straps:
            await scan_bluetooth(0)
        async with running(settings) as service:
            endpoint = service.runner.session.link.endpoint
            console.print(f"Web page and metrics: {service.url}/", soft_wrap=True)
            console.print(f"Results: {endpoint.url}, topics {settings.prefix}/v1/out/#", soft_wrap=True)
            console.print("Not a certified medical device. Ctrl-C stops the demo.\n")
            with console.status("Preparing the beat detector (longer on the first run)"):
                await service.until_ready()
            player, began = Player(settings, endpoint, speed), time.monotonic()
            position_s = (lambda: player.position_s) if recordings else lambda: time.monotonic() - began
            reading = [_read_straps(straps, endpoint, settings)] if straps else []
            async with background(_show(console, title, service, position_s), *reading):
                await (player.play(encoded(playlist)) if recordings else asyncio.sleep(playlist.duration_s))

    run_until_stopped(run())


async def _read_straps(sources: list[str], endpoint: "Endpoint", settings: "Settings") -> None:
    from hrvstream.connect.bluetooth import Straps
    from hrvstream.connect.publisher import Publisher

    names, publisher = [one.partition(":")[2] for one in sources], Publisher(endpoint, settings)
    async with publisher.running():
        await Straps(names if all(names) else (), publisher.publish).run()


async def _show(console: "Console", title: str, service: "Service", position_s: Callable[[], float]) -> None:
    """Redraws in place on a terminal; in a log, prints the table now and then, and at the end."""
    import asyncio

    from rich.console import Group
    from rich.live import Live
    from rich.text import Text

    from hrvstream.simulate.ward_table import ward_table

    def view() -> Group:
        rows = max(3, console.height - _OTHER_LINES)
        return Group(
            Text(f"{title}  ·  {source.clock_time(position_s())}", "bold"),
            ward_table(service.engine.summaries(), rows, wide=console.width >= WIDE_COLUMNS),
            Text("–  is not known. Variability needs about half a minute of beats.\n", "dim"),
        )

    with Live(view(), console=console, auto_refresh=False) as live:
        try:
            while True:
                await asyncio.sleep(REFRESH_S if console.is_interactive else LOG_REFRESH_S)
                if console.is_interactive:
                    live.update(view(), refresh=True)
                else:
                    console.print(view())
        finally:
            live.update(view())
