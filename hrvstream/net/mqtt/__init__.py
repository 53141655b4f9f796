"""The one package that speaks MQTT."""

from hrvstream.net.mqtt.endpoint import FIRST_CONNECT_PATIENCE_S, Endpoint
from hrvstream.net.mqtt.framing import Publish
from hrvstream.net.mqtt.link import MAX_IN_FLIGHT, MqttLink

__all__ = ["FIRST_CONNECT_PATIENCE_S", "MAX_IN_FLIGHT", "Endpoint", "MqttLink", "Publish"]
