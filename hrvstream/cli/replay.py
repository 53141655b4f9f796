"""`hrvstream replay`."""

import math
import secrets
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from hrvstream.cli import service_options as shared
from hrvstream.cli import sources as source
from hrvstream.errors import InputError

if TYPE_CHECKING:
    from hrvstream.config import Settings
    from hrvstream.lifetime import Job
    from hrvstream.simulate.bedside import BedsidePlayer
    from hrvstream.simulate.faults import LeadOff
    from hrvstream.simulate.player import Player

LOG_PROGRESS_S = 30.0
STORED = "log:"


def replay(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...",
            help=f"{shared.PLAYABLE_HELP} Or {STORED}ID, with --nats, for that stream's stored input.",
        ),
    ],
    broker: shared.BrokerOption = None,
    hl7: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Be bedside monitors instead, and send HL7 to this listener."),
    ] = None,
    nats: shared.NatsOption = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help=f"For {STORED}ID: Unix seconds, or ISO 8601 in local time unless it names a zone. "
            "[default: the oldest]",
        ),
    ] = None,
    speed: shared.SpeedOption = 1.0,
    streams: shared.StreamsOption = None,
    loop: Annotated[bool, typer.Option("--loop", help="Start each source again when it ends.")] = False,
    duration: shared.DurationOption = None,
    name: Annotated[
        str | None, typer.Option(metavar="ID", help="The stream id. [default: the source's name]")
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="T", help="The first sample's Unix time. [default: now]")
    ] = None,
    chunk: Annotated[float, typer.Option(metavar="SECONDS", help="Signal per message.")] = 1.0,
    loss: Annotated[float, typer.Option(metavar="P", help="Chance that a message is lost.")] = 0.0,
    repeat: Annotated[float, typer.Option(metavar="P", help="Chance that it is sent twice.")] = 0.0,
    reorder: Annotated[float, typer.Option(metavar="P", help="Chance that the next overtakes it.")] = 0.0,
    jitter_ms: Annotated[float, typer.Option(metavar="MS", help="Largest error of a timestamp.")] = 0.0,
    drift_ppm: Annotated[float, typer.Option(metavar="PPM", help="How fast the timestamps run.")] = 0.0,
    lead_off: Annotated[
        list[str] | None,
        typer.Option(metavar="START:SECONDS[:LEAD]", help="Detach that lead, or all. May be repeated."),
    ] = None,
    fault: shared.FaultOption = None,
    noise: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="A noise record to add, such as nstdb/em.")
    ] = None,
    snr: Annotated[
        float | None, typer.Option(metavar="DB", help="Signal-to-noise ratio for --noise. [default: 6]")
    ] = None,
    noise_lead: Annotated[
        list[str] | None,
        typer.Option(metavar="LEAD", help="Add the noise to this lead only. May be repeated. [default: all]"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same faults.")] = 0,
    fs: source.FsOption = None,
    unit: source.UnitOption = None,
    channel: source.ChannelOption = None,
    kind: source.KindOption = None,
    annotator: source.AnnotatorOption = None,
    config: shared.ConfigOption = None,
) -> None:
    """Publish recordings or synthetic patients as live devices would, with faults if asked."""
    from dataclasses import replace

    from hrvstream.addresses import ListenAddress
    from hrvstream.config import load_settings
    from hrvstream.lifetime import run_until_stopped, start_logging
    from hrvstream.monitor.chunks import check_stream_id
    from hrvstream.simulate.bedside import BedsidePlayer
    from hrvstream.simulate.fault_kinds import Fault
    from hrvstream.simulate.faults import Faults, check_leads, with_noise
    from hrvstream.simulate.player import Player, encoded
    from hrvstream.simulate.playlist import Playlist

    settings = load_settings(config, broker=broker, nats=nats)
    start_logging(settings.log_level)
    if (snr is not None or noise_lead) and noise is None:
        raise InputError(
            f"{'--noise-lead' if snr is None else '--snr'} needs --noise, as in --noise nstdb/em"
        )
    spans = tuple(map(Fault.parse, fault or ()))
    faults = Faults(loss, repeat, reorder, jitter_ms, drift_ppm, tuple(map(_span, lead_off or ())), spans)
    if hl7 and (unsendable := {"ecg_away", "counter"} & {one.kind for one in spans}):
        raise InputError(f"--hl7 sends an ECG with its times, so it cannot have the fault {min(unsendable)}")
    if hl7 and (broker or any(one.startswith(STORED) for one in sources)):
        raise InputError(f"--hl7 sends recordings to a listener, so it takes neither --broker nor {STORED}ID")
    duration_s = math.inf if duration is None else duration
    if any(one.startswith(STORED) for one in sources):
        if len(sources) > 1 or faults != Faults() or noise or loop or streams or start is not None:
            raise InputError(f"{STORED}ID is sent as it was: alone, once, with its own times and no faults")
        stream = check_stream_id(sources[0].removeprefix(STORED))
        # Under an id that has had them already, the messages would be dropped as repeats.
        name = check_stream_id(name or f"{stream[:51]}-{secrets.token_hex(3)}-rerun")
        run_until_stopped(_rerun(settings, stream, name, since, duration_s, shared.playback_speed(speed)))
        return
    if since or nats:
        raise InputError(f"--since and --nats go with the source {STORED}ID; recordings are sent to --broker")
    speed = shared.playback_speed(speed)
    target = shared.host_and_port(hl7, "--hl7") if hl7 else shared.broker_endpoint(settings)

    options = source.source_options(fs, unit, channel, kind, annotator)
    recordings = shared.open_playable(sources, options, settings)
    check_leads(recordings, (off.lead for off in faults.lead_off if off.lead), "--lead-off")
    check_leads(recordings, noise_lead or (), "--noise-lead")
    if noise is not None:
        record = source.open_and_describe(noise, source.source_options(channel="0"))
        recordings = [
            with_noise(one, record, 6.0 if snr is None else snr, noise_lead or ()) for one in recordings
        ]
    if name is not None:
        recordings = [replace(one, name=check_stream_id(name)) for one in recordings]
    playlist = Playlist(recordings, streams, loop, chunk, duration_s, faults, seed)
    names = playlist.names
    listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if len(names) > 8 else "")
    if isinstance(target, ListenAddress):
        if intervals := next((one.name for one in recordings if one.kind != "ecg"), None):
            raise InputError(f"--hl7 sends an ECG, and {intervals} holds RR intervals")
        print(f"Replaying as HL7 to {target} as {listed}", file=sys.stderr)
        beds = BedsidePlayer(target, speed)
        run_until_stopped(_play(beds, beds.play(playlist.messages(start)), playlist.length_s))
    else:
        print(f"Replaying to {target.url} as {listed}", file=sys.stderr)
        player = Player(settings, target, speed)
        run_until_stopped(_play(player, player.play(encoded(playlist, start)), playlist.length_s))


async def _rerun(
    settings: "Settings", stream: str, name: str, since: str | None, duration_s: float, speed: float
) -> None:
    from hrvstream.runners.cluster.connection import Access, NatsConnection
    from hrvstream.simulate.player import Player
    from hrvstream.simulate.stored import parse_moment, read_stored, write_moment

    if settings.nats is None:
        raise InputError(f"{STORED}{stream} needs --nats URL, the cluster whose log holds it")
    since_t = None if since is None else parse_moment(since)
    access = Access.from_settings(settings.nats, settings.broker, settings.mqtt)
    async with NatsConnection(access, settings.prefix) as connection:
        first_t, messages = await read_stored(connection, settings.prefix, stream, name, since_t, duration_s)
        endpoint = connection.mqtt_endpoint()
    span = f"{write_moment(first_t)} to {write_moment(first_t + messages[-1].due_s)}"
    print(f"Replaying what arrived from {span}, to {endpoint.url} as {name}", file=sys.stderr)
    player = Player(settings, endpoint, speed)
    await _play(player, player.play(messages), messages[-1].due_s, "the log")


async def _play(
    player: "Player | BedsidePlayer", playing: "Job", length_s: float, of: str = "signal"
) -> None:
    import asyncio
    import contextlib

    from hrvstream.lifetime import background

    with contextlib.suppress(asyncio.CancelledError):
        async with background(_show_progress(player, length_s)):
            await playing
    print(f"Sent {player.sent:,} messages, {source.clock_time(player.position_s)} of {of}.", file=sys.stderr)


def _span(text: str) -> "LeadOff":
    from hrvstream.simulate.faults import LeadOff

    start, length, lead = [*text.split(":", 2), "", ""][:3]
    try:
        return LeadOff(float(start), float(length), lead or None)
    except ValueError:
        raise InputError(
            f"--lead-off takes START:SECONDS, as in 40:20, or 40:20:II for one lead, not {text!r}"
        ) from None


async def _show_progress(player: "Player | BedsidePlayer", length_s: float) -> None:
    import asyncio

    total = f" of {source.clock_time(length_s)}" if math.isfinite(length_s) else ""
    live = sys.stderr.isatty()
    while True:
        await asyncio.sleep(0.5 if live else LOG_PROGRESS_S)
        line = f"{source.clock_time(player.position_s)}{total}, {player.sent:,} messages"
        print(line, end="\r" if live else "\n", file=sys.stderr)
