"""Dotted paths into a parsed message, as a feed's settings give them."""

from collections.abc import Sequence


def value_at(document: object, path: str) -> object:
    return next(iter(values_at(document, path)), None)


def values_at(document: object, path: str) -> list[object]:
    """What a dotted path leads to. A number indexes a list, and `*` takes each of its items."""
    found = [document]
    for step in path.split(".") if path != "." else ():
        if step == "*":
            found = [item for node in found if isinstance(node, list) for item in node]
        else:
            found = [_child(node, step) for node in found]
    return found


def _child(node: object, step: str) -> object:
    if isinstance(node, dict):
        return node.get(step)
    if isinstance(node, list) and step.isdecimal() and int(step) < len(node):
        return node[int(step)]
    return None


def list_path(path: str) -> str | None:
    """The path of the first list whose items `path` takes with `*`, if it does."""
    steps = path.split(".")
    return ".".join(steps[: steps.index("*")]) or "." if "*" in steps else None


def narrowed(node: object, steps: Sequence[str], items: list[object]) -> object:
    """A copy of the message, with only `items` in the list that the steps lead to."""
    if not steps:
        return items
    step, inner = steps[0], narrowed(_child(node, steps[0]), steps[1:], items)
    if isinstance(node, list):
        return [*node[: int(step)], inner, *node[int(step) + 1 :]]
    assert isinstance(node, dict)
    return node | {step: inner}
