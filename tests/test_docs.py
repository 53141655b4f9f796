import json
import re
from pathlib import Path

import msgspec
import pytest

from hrvstream.config import Settings, load_settings
from hrvstream.engine.engine import Engine
from hrvstream.monitor import Beat, Monitor, RrChunk

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_within_the_project_leads_somewhere(page):
    for path, anchor in re.findall(r"]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_map_leads_to_every_page():
    docs = ROOT / "docs"
    linked = {docs / path for path in re.findall(r"]\(([^)#]+)", (docs / "README.md").read_text("utf-8"))}
    assert set(docs.rglob("*.md")) - linked == {docs / "README.md"}


def test_every_page_that_the_code_names_exists():
    files = [
        path
        for folder in ("hrvstream", "benchmarks", "deploy", "simulators")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".js", ".toml", ".yml", ".yaml", ".conf")
    ]
    named = {name for path in files for name in re.findall(r"docs/[\w/-]+\.md", path.read_text("utf-8"))}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_guides_limits_reach_the_beds_that_it_says(tmp_path):
    page = (ROOT / "docs/guides/limits.md").read_text("utf-8")
    (tmp_path / "ward.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    engine = Engine(load_settings(tmp_path / "ward.toml"))
    for stream, bpm in (("bed-1", 90), ("cot-1", 90), ("cot-3", 90), ("cot-4", 150)):
        message = json.dumps({"rr_ms": [60_000 / bpm] * 12})
        engine.admission.receive(f"hrvstream/v1/in/{stream}/rr", message.encode())
    engine.work(600)
    assert [name for name, one in engine.streams.items() if one.is_active("bradycardia")] == ["cot-1"]
    assert [name for name, one in engine.streams.items() if one.is_active("tachycardia")] == ["cot-4"]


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


def test_the_start_pages_messages_and_settings_do_what_it_says(tmp_path):
    page, engine = (ROOT / "docs/start.md").read_text("utf-8"), Engine(Settings())
    for topic, payload in re.findall(r"mosquitto_pub .*-t (\S+) -m '(.*)'", page):
        engine.admission.receive(topic, payload.encode())
    engine.work(600)
    assert engine.streams["bed-1"].readings.beats == 3
    assert engine.streams["bed-2"].is_active("bradycardia")
    (tmp_path / "ward.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    embedded = load_settings(tmp_path / "ward.toml").embedded
    embedded.check_exposure(embedded.mqtt, "embedded")
