"""`hrvstream serve`."""

from typing import Annotated

import typer

from hrvstream.cli.service_options import ConfigOption, DataDirOption, HttpOption, MqttOption, NatsOption


def serve(
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL", help="mqtt://HOST:PORT or mqtts://HOST:PORT. [default: an embedded broker]"
        ),
    ] = None,
    nats: NatsOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes that share the streams. [default: 1]")
    ] = None,
    http: HttpOption = None,
    mqtt: MqttOption = None,
    data_dir: DataDirOption = None,
    config: ConfigOption = None,
) -> None:
    """Run the engine: ECG and RR in over MQTT; beats, features and alarms out."""
    import logging

    from hrvstream.app.service import running
    from hrvstream.config import load_settings
    from hrvstream.errors import InputError
    from hrvstream.lifetime import forever, run_until_stopped, start_logging

    settings = load_settings(
        config,
        broker=broker,
        nats=nats,
        workers=workers,
        http=http,
        data_dir=data_dir,
        embedded={"mqtt": mqtt},
    )
    if mqtt and (settings.broker or settings.nats):
        raise InputError("--mqtt places the embedded broker, which is not started when a broker is given")
    start_logging(settings.log_level)
    log = logging.getLogger(__name__)

    async def run() -> None:
        async with running(settings) as service:
            kind = "Broker" if settings.broker or settings.nats else "Embedded broker"
            log.info("%s: %s. HTTP: %s", kind, service.runner.describe(), service.url)
            await service.until_ready()
            log.info("Ready for %s", ", ".join(service.engine.admission.router.topics))
            await forever()

    run_until_stopped(run())
    log.info("Stopped.")
