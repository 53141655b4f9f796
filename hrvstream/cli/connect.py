"""`hrvstream connect`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hrvstream.cli.service_options import BrokerOption, ConfigOption, broker_endpoint, host_and_port
from hrvstream.errors import HrvstreamError, InputError

if TYPE_CHECKING:
    from hrvstream.connect.bluetooth import Nearby

MIB = 1 << 20
LIST_S = 5.0

connect = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Publish what bedside monitors or Bluetooth straps send.",
)
_log = logging.getLogger(__name__)


@connect.command()
def hl7(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where monitors connect.")
    ] = "127.0.0.1:2575",
    broker: BrokerOption = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(metavar="NETWORK", help="Take only this address or network. May be repeated."),
    ] = None,
    cert_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Speak TLS, as this server.")] = None,
    key_file: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's key.")] = None,
    ca_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Take only monitors with a certificate from this issuer."),
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For times that name no zone. [default: this machine's]"),
    ] = None,
    max_connections: Annotated[int, typer.Option(metavar="N", min=1, help="Monitors at once.")] = 512,
    max_frame_bytes: Annotated[int, typer.Option(metavar="N", min=1024, help="The largest frame.")] = MIB,
    buffer_bytes: Annotated[
        int, typer.Option(metavar="N", min=1024, help="What may wait while the broker is away.")
    ] = 256 * MIB,
    config: ConfigOption = None,
) -> None:
    """Take bedside monitors' HL7 v2 waveforms over MLLP, and publish their ECG."""
    from hrvstream.config import Credentials, load_settings
    from hrvstream.connect.beds import Beds
    from hrvstream.connect.listener import Listener, ListenerRules, parse_network
    from hrvstream.connect.publisher import Publisher
    from hrvstream.hl7.messages import time_zone
    from hrvstream.lifetime import run_until_stopped, start_logging
    from hrvstream.net import tls

    settings = load_settings(config, broker=broker)
    start_logging(settings.log_level)
    address = host_and_port(listen, "--listen")
    if (key_file or ca_file) and not cert_file:
        raise InputError("--key-file and --ca-file need the listener's own --cert-file")
    context = tls.server_context(Credentials(cert_file=cert_file, key_file=key_file, ca_file=ca_file))
    rules = ListenerRules(
        [parse_network(one) for one in allow or ()], context, max_connections, max_frame_bytes
    )
    rules.check_exposure(address)
    zone, endpoint = time_zone(timezone), broker_endpoint(settings)

    async def run() -> None:
        publisher = Publisher(endpoint, settings, buffer_bytes)
        async with publisher.running():
            listener = Listener(address, rules, Beds(publisher.publish, zone))
            if not (context or address.is_loopback):
                _log.warning("Traffic from the monitors is not encrypted; with --cert-file it would be.")
            _log.info("Ready: HL7 on %s, published to %s", listener.address, endpoint.url)
            await listener.serve()

    run_until_stopped(run())


@connect.command()
def ble(
    straps: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME_OR_ADDRESS]...",
            help="A strap's address, or any part of its name. [default: every strap in range]",
            show_default=False,
        ),
    ] = None,
    broker: BrokerOption = None,
    only_list: Annotated[bool, typer.Option("--list", help="Only list the straps in range.")] = False,
    no_ecg: Annotated[
        bool, typer.Option("--no-ecg", help="Read only intervals from a Polar H10, which spares its battery.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Read Bluetooth chest straps, and publish their RR intervals, and a Polar H10's ECG."""
    from hrvstream.config import load_settings
    from hrvstream.connect.publisher import Publisher
    from hrvstream.lifetime import run_until_stopped, start_logging

    settings = load_settings(config, broker=broker)
    start_logging(settings.log_level)

    async def show() -> None:
        found = [one for one in await scan_bluetooth(LIST_S) if one.is_strap]
        for one in found:
            print(f"{one.device.address}  {one.name}  (stream {one.stream})")
        if not found:
            raise HrvstreamError("no strap is in range; one shows only while it is worn, and not in use")

    async def run() -> None:
        await scan_bluetooth(0)
        from hrvstream.connect.bluetooth import Straps

        publisher = Publisher(broker_endpoint(settings), settings)
        async with publisher.running():
            _log.info("Ready: straps are published to %s", publisher.url)
            await Straps(straps or (), publisher.publish, not no_ecg).run()

    run_until_stopped(show() if only_list else run())


async def scan_bluetooth(seconds: float) -> list["Nearby"]:
    """Fails in one line where bleak or an adapter is missing."""
    try:
        from hrvstream.connect.bluetooth import scan
    except ModuleNotFoundError as error:
        raise HrvstreamError(
            f"Bluetooth needs {error.name}: install hrvstream with its extra, as '.[ble]'"
        ) from None
    return await scan(seconds)
