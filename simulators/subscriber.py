"""Prints beats, states and alarms as they come, and says when nobody is watching. Needs only aiomqtt."""

import argparse
import asyncio
import json
import sys

import aiomqtt


def describe(event: dict) -> str | None:
    match event:
        case {"engine": engine, "online": online}:
            return f"engine {engine} is {'online' if online else 'OFFLINE: its alarms are not being updated'}"
        case {"type": "alarm", "active": True}:
            return f"{event['stream']}: ALARM {event['name']} ({event['severity']}): {event['message']}"
        case {"type": "alarm"}:
            return f"{event['stream']}: {event['name']} is over"
        case {"type": "status"}:
            return f"{event['stream']}: {event['state']}"
        case {"type": "error"}:
            return f"{event['stream']}: {event['reason']}: {event['message']}"
        case {"type": "beat", "rr_ms": rr_ms} if rr_ms is not None:  # What is not known is null.
            return f"{event['stream']}: beat, RR {rr_ms:.0f} ms"
    return None


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--stream", default="+", help="by default, every stream")
    options = parser.parse_args()

    while True:
        try:
            async with aiomqtt.Client(options.host, options.port, keepalive=10) as client:
                # States and alarms are retained, so the present ones arrive at once.
                await client.subscribe(
                    [(f"hrvstream/v1/out/{options.stream}/#", 1), ("hrvstream/v1/engine/+", 1)]
                )
                print("Connected", flush=True)
                async for message in client.messages:
                    # An empty message deletes a retained one: its stream has been evicted.
                    if message.payload and (line := describe(json.loads(message.payload))):
                        print(line, flush=True)
        except aiomqtt.MqttError as error:
            print(f"NO BROKER, so no alarms ({error}); reconnecting", file=sys.stderr)
            await asyncio.sleep(2)


if __name__ == "__main__":
    try:
        asyncio.run(main())
    except KeyboardInterrupt:
        sys.exit(130)
