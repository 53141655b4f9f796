"""Relays that run beside the devices, and publish native messages: from HL7 monitors and Bluetooth straps."""
