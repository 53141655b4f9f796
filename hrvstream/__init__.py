"""Real-time heart-rhythm monitoring.

The Python interface is `hrvstream.monitor` (one stream's live analysis) and `hrvstream.features`
(the mathematics, as plain functions). Everything else is internal to the commands.
"""

__version__ = "0.3.0"
