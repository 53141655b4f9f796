import json
import re
from pathlib import Path

import msgspec
import pytest

from hrvstream.config import Settings, load_settings
from hrvstream.engine.engine import Engine
from hrvstream.monitor import Beat, Monitor, RrChunk

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_within_the_project_leads_somewhere(page):
    for path, anchor in re.findall(r"]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("name", ["architecture.md", "reference/features.md"])
def test_the_python_examples_run(name):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / name).read_text("utf-8"), re.DOTALL)
    exec(example, {})


def test_the_whole_beat_in_the_protocol_is_what_a_monitor_gives():
    def rounded(text):
        return json.loads(text, parse_float=lambda digits: float(f"{float(digits):.4g}"))

    section = (ROOT / "docs/reference/protocol.md").read_text("utf-8").partition("### A whole beat")[2]
    events = Monitor("bed-1").feed(RrChunk([812, 798, 805, 830, 790] * 8, t=1766000032.28))
    beat = [event for event in events if isinstance(event, Beat)][-1]
    assert rounded(re.search(r"```json\n(.*?)```", section, re.DOTALL)[1]) == rounded(
        msgspec.json.encode(beat)
    )


def test_the_first_hours_messages_and_settings_do_what_it_says(tmp_path):
    page, engine = (ROOT / "docs/start.md").read_text("utf-8"), Engine(Settings())
    for topic, payload in re.findall(r"mosquitto_pub .*-t (\S+) -m '(.*)'", page):
        engine.admission.receive(topic, payload.encode())
    engine.work(600)
    assert engine.streams["bed-1"].readings.beats == 3
    assert engine.streams["bed-2"].is_active("bradycardia")
    (tmp_path / "ward.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    embedded = load_settings(tmp_path / "ward.toml").embedded
    embedded.check_exposure(embedded.mqtt, "embedded")
