"""`hrvstream broker`."""

from typing import Annotated

import typer

from hrvstream.cli.service_options import ConfigOption, DataDirOption, MqttOption

USUAL_NATS_PORT = 4222


def broker(
    mqtt: MqttOption = None,
    nats: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where it takes NATS. [default: 127.0.0.1:4222, if free]"),
    ] = None,
    data_dir: DataDirOption = None,
    config: ConfigOption = None,
) -> None:
    """Run the embedded broker alone."""
    import logging

    from msgspec.structs import replace

    from hrvstream.addresses import LOOPBACK, ListenAddress
    from hrvstream.app.embedded_broker import EmbeddedBroker, or_any_port
    from hrvstream.config import load_settings
    from hrvstream.errors import HrvstreamError
    from hrvstream.lifetime import background, run_until_stopped, start_logging
    from hrvstream.runners.cluster.connection import NatsConnection
    from hrvstream.runners.cluster.subscriber_queue import SubscriberQueue

    settings = load_settings(config, data_dir=data_dir, embedded={"mqtt": mqtt, "nats": nats})
    if settings.embedded.nats is None:
        usual = or_any_port(ListenAddress(LOOPBACK, USUAL_NATS_PORT))
        settings = replace(settings, embedded=replace(settings.embedded, nats=usual))
    start_logging(settings.log_level)

    async def bound_queue(server: EmbeddedBroker) -> None:
        """Workers do this too, but the engine may be one that speaks only MQTT."""
        try:
            async with NatsConnection(server.access, settings.prefix) as connection:
                await SubscriberQueue(connection, settings.cluster).run(replace_limits=False)
        except HrvstreamError as error:
            logging.getLogger(__name__).warning("Only a worker can bound the subscribers' queue: %s", error)

    async def run() -> None:
        async with EmbeddedBroker(settings) as server:
            logging.getLogger(__name__).info("Ready: %s and nats://%s", server.endpoint.url, server.nats)
            async with background(bound_queue(server)):
                await server.supervise()

    run_until_stopped(run())
