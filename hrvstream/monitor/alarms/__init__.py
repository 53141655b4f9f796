"""The rules that raise and clear alarms. `alarm_table` lists them all, and `rule` says what one is."""
