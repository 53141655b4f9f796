import argparse
import gc
import logging
import tempfile
from pathlib import Path

import benchmarks.service
from benchmarks.service import abuse, against, alarm_log, capacity, cost, drills, sizes
from benchmarks.service.load import Load

PARTS = {
    "cost": cost.cost,
    "against": against.against,
    "options": cost.options,
    "formats": cost.formats,
    "profile": cost.profile,
    "sizes": sizes.sizes,
    "workers": capacity.workers,
    "hold": capacity.hold,
    "hold-embedded": capacity.hold_embedded,
    "together": capacity.together,
    "day": capacity.day,
    "alarm-list": alarm_log.long_list,
    "alarm-burst": alarm_log.burst,
    "alarm-share": alarm_log.share,
    "abuse": abuse.abuse,
    "overload": abuse.overload,
    "overload-nats": abuse.overload_nats,
    "drill-workers": drills.workers,
    "drill-node": drills.node,
    "drill-server": drills.server,
    "drill-mosquitto": drills.mosquitto,
}


def main():
    parser = argparse.ArgumentParser(
        "python -m benchmarks.service",
        description=benchmarks.service.__doc__,
        epilog="\n".join(f"  {name:16}{part.__doc__}" for name, part in PARTS.items()),
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("physionet", type=Path, help="the folder that holds mitdb/")
    parser.add_argument("what", nargs="+", choices=PARTS, metavar="WHAT")
    parser.add_argument("--streams", type=int, help="in place of each part's own number")
    parser.add_argument("--seconds", type=int, help="in place of each part's own length; 300 at most")
    parser.add_argument("--detector", help="for `options`, `formats`, `profile` and `hold`")
    parser.add_argument("--other", type=Path, help="for `against`: a checkout of release 0.2.0 or later")
    arguments = parser.parse_args()
    if "against" in arguments.what and not (arguments.other and (arguments.other / "benchmarks").is_dir()):
        parser.error("`against` needs --other, the folder of another checkout")
    if not (0 < (arguments.streams or 1) <= 10_000 and 0 < (arguments.seconds or 1) <= 300):
        parser.error("at most 10,000 streams and 300 seconds")
    logging.getLogger("hrvstream").setLevel(logging.ERROR)  # The devices lose their broker on purpose.
    load = Load(
        arguments.physionet, arguments.streams, arguments.seconds, arguments.detector, arguments.other
    )
    for name in arguments.what:
        print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
        gc.collect()
        gc.disable()  # A collection here would pass for the service's own delay.
        with tempfile.TemporaryDirectory() as folder:
            PARTS[name](load, Path(folder))


if __name__ == "__main__":
    main()
