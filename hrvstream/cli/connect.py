"""`hrvstream connect`."""

import contextlib
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
    data_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep what waits on disk here, so that it outlasts this process."),
    ] = None,
    lead_code: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE=LEAD", help="Read a private code as a lead: 27^^CAPSULE=II. May be repeated."
        ),
    ] = None,
    main_facility: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Beds of any other facility (PV1-3.4) get it added to their ids."),
    ] = None,
    resend_on: Annotated[
        str, typer.Option(metavar="AR|AE", help="The code that makes the monitors send a message again.")
    ] = "AR",
) -> None:
    """Take bedside monitors' HL7 v2 waveforms over MLLP, and publish their ECG."""
    from hrvstream.config import Credentials, load_settings
    from hrvstream.connect.beds import Beds
    from hrvstream.connect.journal import Journal
    from hrvstream.connect.listener import Listener, ListenerRules, parse_network
    from hrvstream.connect.publisher import Publisher
    from hrvstream.hl7.claims import Claims
    from hrvstream.hl7.lead_codes import LeadCodes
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
    codes, resend_code = LeadCodes(dict(map(_code_and_lead, lead_code or ()))), _resend_code(resend_on)

    async def run(journal: Journal | None) -> None:
        publisher = Publisher(endpoint, settings, buffer_bytes, journal)
        if journal:
            claims = Claims(main_facility, journal.sites, journal.keep_site)
        else:
            claims = Claims(main_facility, remedy="set --data-dir, or between facilities --main-facility")
        beds = Beds(publisher.publish, zone, codes=codes, claims=claims, resend_on=resend_code)
        async with publisher.running():
            listener = Listener(address, rules, beds)
            if not (context or address.is_loopback):
                _log.warning("Traffic from the monitors is not encrypted; with --cert-file it would be.")
            _log.info("Ready: HL7 on %s, published to %s", listener.address, endpoint.url)
            await listener.serve()

    with contextlib.closing(Journal(data_dir)) if data_dir else contextlib.nullcontext() as journal:
        run_until_stopped(run(journal))


def _code_and_lead(text: str) -> tuple[str, str]:
    code, equals, lead = text.rpartition("=")
    if not equals:
        raise InputError(f"--lead-code takes a code and a lead, like 27^^CAPSULE=II, not {text!r}")
    return code, lead.strip()


def _resend_code(text: str) -> Literal["AR", "AE"]:
    if text.upper() not in ("AR", "AE"):
        raise InputError(f"--resend-on takes AR or AE, not {text!r}")
    return "AR" if text.upper() == "AR" else "AE"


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
            from hrvstream.connect.bluetooth import WHY_UNSEEN

            raise HrvstreamError(f"no strap is in range; {WHY_UNSEEN}")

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
