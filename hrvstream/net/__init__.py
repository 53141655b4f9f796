"""The wire: the MQTT client, the queue of what it is to send, the topics, and TLS."""
