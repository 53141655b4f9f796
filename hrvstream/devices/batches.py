"""A gateway's message that speaks for several devices, as one message for each."""

from typing import Any

import msgspec

from hrvstream.devices.paths import list_path, narrowed, value_at, values_at
from hrvstream.devices.payloads import Limits, Parser, is_msgpack, too_many
from hrvstream.errors import InputError


def split_by_stream(payload: bytes, path: str, limits: Limits) -> list[tuple[str | None, bytes]]:
    """Each id at `path`, still unchecked, with the message as it would be had only that device spoken.

    Where the path takes the items of a list with `*`, each item has an id of its own.
    """
    document: object = Parser[Any](Any, limits)(payload)
    batch = list_path(path)
    items = None if batch is None else value_at(document, batch)
    if batch is None or not isinstance(items, list):
        return [(_id(value_at(document, path)), payload)]
    within, shares = path.partition("*")[2].removeprefix(".") or ".", dict[str | None, list[object]]()
    for item in items:
        ids = set(map(_id, values_at(item, within)))
        if len(ids) > 1:
            raise InputError(f"an item of {batch!r} names several streams at {path!r}", "bad_stream_id")
        shares.setdefault(min(ids, default=None, key=str), []).append(item)
    if len(shares) == 1:
        return [(name, payload) for name in shares]
    encode = msgspec.msgpack.encode if is_msgpack(payload) else msgspec.json.encode
    steps = [] if batch == "." else batch.split(".")
    try:
        if len(shares) * len(encode(narrowed(document, steps, []))) > limits.max_bytes:
            raise too_many(limits.max_bytes, "bytes, with its envelope counted for each device")
        return [(name, encode(narrowed(document, steps, own))) for name, own in shares.items()]
    except (OverflowError, RecursionError):
        raise InputError("the message holds a value that is too large or too deep") from None


def _id(value: object) -> str | None:
    return str(value) if isinstance(value, str | int) and not isinstance(value, bool) else None
