"""Outcomes as text, as JUnit XML, and as a page."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree

import jinja2

from hrvstream import __version__
from hrvstream.testing.checking import Outcome

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def word(outcome: Outcome) -> str:
    return "error" if outcome.error is not None else "failed" if outcome.failures else "passed"


def exit_status(outcomes: Sequence[Outcome]) -> int:
    return max(("passed", "failed", "error").index(word(one)) for one in outcomes)


def lines(outcome: Outcome, is_verbose: bool = False) -> Iterator[str]:
    said = word(outcome)
    yield _plain(f"{said if said == 'passed' else said.upper():<6}  {outcome.name}")
    shown = [str(one) for one in outcome.verdicts if is_verbose or one.caveat or not one.holds]
    yield from (_plain(f"        {one}") for one in (outcome.error, *shown, *outcome.notes) if one)


def tally(outcomes: Sequence[Outcome]) -> str:
    counts = Counter(map(word, outcomes))
    unrun = f", {counts['error']} could not be run" * bool(counts["error"])
    return f"{counts['passed']} passed, {counts['failed']} failed{unrun}"


def junit(outcomes: Sequence[Outcome]) -> bytes:
    """A suite for each file, and a test for each case."""
    root = ElementTree.Element("testsuites", _totals("hrvstream check", outcomes))
    for file, group in groupby(outcomes, lambda one: _plain(str(one.file))):
        suite = ElementTree.SubElement(root, "testsuite", _totals(file, own := list(group)))
        for outcome in own:
            named = {"name": _plain(outcome.name), "classname": file, "time": f"{outcome.seconds:.3f}"}
            test = ElementTree.SubElement(suite, "testcase", named)
            if trouble := [outcome.error] if outcome.error else list(map(str, outcome.failures)):
                kind, message = "error" if outcome.error else "failure", _plain(trouble[0])
                ElementTree.SubElement(test, kind, message=message).text = _plain("\n".join(trouble))
            if said := [*map(str, outcome.verdicts), *outcome.notes]:
                ElementTree.SubElement(test, "system-out").text = _plain("\n".join(said))
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"


def page(outcomes: Sequence[Outcome]) -> bytes:
    """One file, with no scripts. Failures come first."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    listed = sorted(((word(one), one) for one in outcomes), key=lambda pair: pair[0] == "passed")
    template = environment.get_template("results.html")
    return _plain(template.render(tally=tally(outcomes), listed=listed, version=__version__)).encode()


def _totals(name: str, outcomes: Sequence[Outcome]) -> dict[str, str]:
    counts = Counter(map(word, outcomes))
    totals = {"tests": len(outcomes), "failures": counts["failed"], "errors": counts["error"]}
    seconds = sum(one.seconds for one in outcomes)
    return {"name": name, **{key: str(count) for key, count in totals.items()}, "time": f"{seconds:.3f}"}


def _plain(text: str) -> str:
    """Without the characters that XML cannot hold, or that a terminal would obey."""
    return _CONTROL.sub("\ufffd", text)
