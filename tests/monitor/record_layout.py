"""Records the layout of a new version of the saved monitor: python -m tests.monitor.record_layout"""

import sys
from pathlib import Path

from hrvstream.monitor.saved import schema
from hrvstream.monitor.saved.layout import layout

if __name__ == "__main__":
    path = Path(__file__).with_name(f"state-layout-{schema.VERSION}.txt")
    if path.exists():
        sys.exit(f"{path.name} exists, and a version never changes: raise VERSION in monitor/saved/schema.py")
    path.write_text("\n".join(layout(schema.SavedMonitor)) + "\n")
