"""Ways to run an engine: on any MQTT broker, with a data folder, or on a NATS cluster."""
