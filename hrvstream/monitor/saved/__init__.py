"""A monitor's state as bytes, and back. It has two parts.

The *lasting* part, in `schema`, is what must survive any upgrade: the RR window, the active alarms, the
clocks, and the newest ECG. A change to it is a new version, with a step in `migrations`.

The *working* part is what the detector has learnt, and how far each alarm's rule has got. It is saved as the
objects hold it, so that a restored monitor gives exactly the events that the saved one would have. A release
whose objects differ leaves it unread, and learns it again from the saved ECG (see `working`).
"""
