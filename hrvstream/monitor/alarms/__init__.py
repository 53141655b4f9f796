"""The rules that raise and clear alarms, and which are active. `alarm_table` lists them all."""
