"""The table of alarms, the rules that raise them, and which are active."""
