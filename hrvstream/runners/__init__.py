"""Ways to run an engine: on any MQTT broker, with a data folder, or on a NATS cluster.

    broker.BrokerRunner      input by MQTT; with `folder_store`, it carries on after a restart
    cluster.worker.Worker    input from a JetStream log, which it shares with other workers

Each is a `runner.Runner`. It owns an `Engine`, a `session.Session` that publishes the results by MQTT, and a
`scheduler.Scheduler` that gives the engine its turns.

Everything runs on one asyncio loop. Reading from the broker is cheap and always comes first, so that a
backlog builds up in the engine's fair queues and never in the broker's, which drops without a word. Analysis
runs in short slices between reads.
"""
