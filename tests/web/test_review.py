"""Sound, episodes and settings on the page: in Chromium, against `hrvstream demo`."""

import json
import re
import zipfile
from types import SimpleNamespace

import pytest

from hrvstream.recordings import open_source
from tests.support import free_port
from tests.support.brokers import HRVSTREAM, Process, Subscriber, http_get, wait_for
from tests.support.browser import PHONE, inaccessible, lighten, overflows_sideways, tab, tile
from tests.support.cases import check
from tests.support.signals import beat_times, ecg

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
STEADY, SLOW = [790, 810] * 20, [1800] * 10
CRITICAL_HZ, TECHNICAL_HZ, LOST_HZ = 880, 440, 330
PX_PER_MM = 96 / 25.4
SCENARIO = """
duration_s = 3000
[[patients]]
name = "asystole"
sdnn_ms = 0
hr_bpm = 75
leads = ["II", "V1"]
episodes = [{ kind = "asystole", start_s = 10, duration_s = 2990 }]
"""

# Listens to what reaches the loudspeaker, and notes when each pitch was last heard.
EAR = """
  const { connect } = AudioNode.prototype;
  const ears = new Map();
  window.heard = {};
  AudioNode.prototype.connect = function (target) {
    if (!ears.has(target)) ears.set(target, new AnalyserNode(this.context, { smoothingTimeConstant: 0 }));
    connect.call(this, ears.get(target));
    return connect.call(this, target);
  };
  setInterval(() => {
    for (const ear of [...ears.values()].filter(({ context }) => context.state === "running")) {
      const levels = new Float32Array(ear.frequencyBinCount);
      ear.getFloatFrequencyData(levels);
      const hz = (levels.indexOf(Math.max(...levels)) * ear.context.sampleRate) / ear.fftSize;
      if (Math.max(...levels) > -45) heard[110 * Math.round(hz / 110)] = performance.now();
    }
  }, 30);"""
# As in a tab that has long been hidden, but worse: no timer of the page's ever fires again.
HIDE = """() => {
  for (let timer = setTimeout(() => {}); timer > 1; timer--) clearTimeout(timer);
  window.setTimeout = () => 0;
  Object.defineProperty(document, "hidden", { value: true });
  document.dispatchEvent(new Event("visibilitychange"));
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder, http, mqtt = tmp_path_factory.mktemp("demo"), free_port(), free_port()
    (folder / "ward.toml").write_text(SCENARIO)
    (folder / "settings.toml").write_text("monitor.alarms.signal_lost_s = 3600")
    command = [*HRVSTREAM, "demo", folder / "ward.toml", "--speed", 4, "--http", http, "--mqtt", mqtt]
    with Process(folder / "demo.log", [*command, "--config", folder / "settings.toml"]):
        url = f"http://127.0.0.1:{http}"
        wait_for(lambda: http_get(f"{url}/readyz")[0] == 200, "the demo")
        with Subscriber(SimpleNamespace(port=mqtt), "hrvstream/v1/out/+/alarm/#") as client:
            yield SimpleNamespace(
                url=url,
                client=client,
                get=lambda path: json.loads(http_get(url + path)[1]),
                send=lambda stream, rr_ms, **more: client.publish(
                    f"hrvstream/v1/in/{stream}/rr", {"rr_ms": rr_ms, **more}
                ),
            )


@pytest.fixture
def page(browser):
    # The browser itself logs each refusal, and each request that finds no server.
    with tab(browser, allowed=("Failed to load resource",), has_touch=True) as page:
        page.add_init_script(EAR)
        yield lighten(page)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def hear(page, hz):
    page.evaluate("heard = {}")
    wait_for(lambda: page.evaluate(f"heard[{hz}]"), f"a sound of {hz} Hz")


def hear_silence(page):
    """For longer than any gap in the critical pattern."""
    silent = "performance.now() - Math.max(0, ...Object.values(heard)) > 2500"
    wait_for(lambda: page.evaluate(silent), "silence")


def acknowledge_all(page, demo):
    wait_for(lambda: demo.get("/api/alarms?name=asystole"), "the asystole")
    for episode in demo.get("/api/alarms?unacknowledged=true"):
        assert page.request.post(f"{demo.url}/api/alarms/{episode['id']}/acknowledge", data={}).ok


def open_the_asystole(page, demo):
    (episode,) = wait_for(lambda: demo.get("/api/alarms?name=asystole"), "the asystole")
    page.goto(f"{demo.url}/#/alarms/{episode['id']}")
    expect(page.locator("#about-paper")).to_have_text(re.compile(r"25 mm/s, 10 mm/mV.*unknown.\s*$"))
    return episode, demo.get(f"/api/alarms/{episode['id']}/ecg")


def test_an_asystole_sounds_is_opened_and_is_acknowledged_for_every_browser(demo, page, browser):
    page.goto(demo.url)
    expect(tile(page, "synthetic-asystole").locator(".alarms")).to_have_text("!!! Asystole")
    expect(page.locator("#sound-state")).to_have_text("Sound is off")
    assert (page.evaluate("heard"), inaccessible(page)) == ({}, [])
    page.click("#sound")
    hear(page, CRITICAL_HZ)

    with tab(browser, viewport=PHONE) as other:
        lighten(other).goto(demo.url)
        tile(other, "synthetic-asystole").click()
        other.get_by_role("link", name="Open strip of Asystole").click()
        expect(other.locator("#scroller")).to_have_accessible_name(
            re.compile("^Strip of II and V1, .* normal")
        )
        expect(other.locator("#sheet text.mark")).to_have_text([re.compile("^Onset"), re.compile("^Raised")])
        assert (overflows_sideways(other), inaccessible(other)) == (False, [])
        page.click("#to-log")
        expect(page.locator("#log .episodes")).to_contain_text("Not acknowledged")
        hear(page, CRITICAL_HZ)

        other.get_by_label("True alarm").check()
        other.get_by_label("Note").fill(MARKUP)
        button(other, "Acknowledge").click()
        expect(other.locator("#facts .note dd")).to_have_text(MARKUP)
        assert other.locator("img").count() == 0

    row = page.locator("#log .episodes tbody td")
    expect(row).to_contain_text(["Asystole", "synthetic-asystole", "Still active", f"✓ True alarm{MARKUP}"])
    expect(page.locator("#rates tbody tr")).to_have_text("Asystole1100%")
    assert (page.locator("img").count(), inaccessible(page)) == (0, [])
    page.click("#to-ward")
    expect(tile(page, "synthetic-asystole").locator(".alarms")).to_have_text("!!! Asystole ✓ acknowledged")
    hear_silence(page)
    demo.send("next-door", STEADY + SLOW)
    hear(page, CRITICAL_HZ)


def test_a_hidden_tab_sounds_each_severity_and_a_lost_connection(demo, page):
    acknowledge_all(page, demo)
    page.goto(demo.url)
    page.click("#sound")
    page.evaluate(HIDE)
    demo.send("hidden", STEADY)
    demo.send("hidden", [], contact=False)
    hear(page, TECHNICAL_HZ)
    demo.send("hidden", STEADY + SLOW)
    hear(page, CRITICAL_HZ)
    assert page.evaluate(f"heard[{LOST_HZ}]") is None
    page.context.set_offline(True)
    hear(page, LOST_HZ)
    expect(page).to_have_title("Not live · hrvstream")


def test_sound_stays_on_through_a_reload_and_says_so_if_the_browser_blocks_it(demo, page):
    page.goto(demo.url)
    page.click("#sound")
    # A browser that is driven counts as touched, so it never blocks by itself.
    page.add_init_script("AudioContext = class extends AudioContext { constructor() { super().suspend() } }")
    page.reload()
    expect(page.locator("#sound-state")).to_have_text("Sound is blocked")
    page.click("#sound")
    expect(page.locator("#sound-state")).to_have_text("Sound is on")
    page.click("#sound")
    expect(page.locator("#sound-state")).to_have_text("Sound is off")


def test_an_alarm_that_is_marked_false_downloads_as_a_case_that_fails(demo, page, tmp_path):
    episode, _ = open_the_asystole(page, demo)
    page.request.post(f"{demo.url}/api/alarms/{episode['id']}/acknowledge", data={"verdict": False})
    with page.expect_download() as download:
        page.get_by_role("link", name="Download as test case").click()
    zipfile.ZipFile(download.value.path()).extractall(tmp_path)
    result = check(tmp_path)
    assert result.status == 1
    assert "expected no asystole" in result.text


def test_the_strip_is_to_scale_on_the_screen_and_in_print_and_can_be_downloaded(demo, page, tmp_path):
    _, strip = open_the_asystole(page, demo)
    lead, seconds = strip["leads"]["II"], len(strip["leads"]["II"]) / strip["fs"]
    size = "(trace) => (({ width, height }) => [width, height])(trace.getBoundingClientRect())"
    drawn_mm = [px / PX_PER_MM for px in page.locator("#sheet .lead-trace").first.evaluate(size)]
    assert drawn_mm == pytest.approx([25 * seconds, 10 * (max(lead) - min(lead))], abs=0.2)
    expect(page.locator("#sheet .beat")).to_have_count(len(strip["beats"]))

    with page.expect_download() as download:
        page.get_by_role("link", name="Download EDF").click()
    download.value.save_as(tmp_path / "strip.edf")
    assert open_source(str(tmp_path / "strip.edf")).leads == ("II", "V1")

    page.emulate_media(media="print")
    rows = page.locator("#rows .stretch")
    expect(rows.first).to_be_visible()
    widths_mm = [row.bounding_box()["width"] / PX_PER_MM for row in rows.all()]
    assert widths_mm[0] == pytest.approx(250, abs=0.1)
    assert 0 <= sum(widths_mm) / 25 - seconds <= 2
    expect(page.locator("#acknowledge")).to_be_hidden()


def test_a_strip_in_microvolts_with_an_offset_and_a_gap_is_drawn_true_and_a_lost_episode_says_so(demo, page):
    samples = [*(1000 * ecg(beat_times(10), 10) + 90_000).round().tolist(), *[None] * 1000]
    demo.client.publish(
        "hrvstream/v1/in/loose/ecg", {"fs": 250, "unit": "uV", "leads": {"<b>I</b>": samples}}
    )
    (episode,) = wait_for(lambda: demo.get("/api/alarms?stream=loose&name=lead_off"))
    page.goto(f"{demo.url}/#/alarms/{episode['id']}")
    expect(page.locator("#margin .lead")).to_have_text("<b>I</b>")
    expect(page.locator("#sheet .gap").first).to_have_text("No signal")
    trace, paper = (page.locator(f"#sheet {one}").bounding_box() for one in (".lead-trace", "svg"))
    assert paper["y"] < trace["y"] < trace["y"] + trace["height"] < paper["y"] + paper["height"]
    assert trace["height"] / PX_PER_MM == pytest.approx(15, abs=2)
    page.get_by_label("Filter").check()
    expect(page.locator("#about-paper")).to_contain_text("filtered out")
    page.goto(f"{demo.url}/#/alarms/0123456789abcdef")
    expect(page.locator("#episode-trouble")).to_contain_text("no such episode")
    expect(page.locator("#episode-body")).to_be_hidden()


def test_the_calipers_measure_by_keyboard_mouse_and_touch(demo, page):
    open_the_asystole(page, demo)
    reading, second = page.locator("#measured"), page.get_by_role("slider", name="Second leg")

    def measured_ms():
        return int(reading.text_content().split()[0])

    assert measured_ms() == pytest.approx(800, abs=4)
    expect(reading).to_contain_text("75 bpm")
    second.press("Shift+ArrowRight")
    second.press("ArrowLeft")
    assert measured_ms() == pytest.approx(836, abs=4)
    page.get_by_role("slider", name="Both legs").press("PageDown")
    assert measured_ms() == pytest.approx(836, abs=4)

    box, px_per_s = page.locator("#scroller").bounding_box(), 25 * PX_PER_MM
    x, y = box["x"] + 700, box["y"] + 120
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 2 * px_per_s, y, steps=3)
    page.mouse.up()
    assert measured_ms() == pytest.approx(2000, abs=12)
    page.touchscreen.tap(x + 1.5 * px_per_s, y)
    wait_for(lambda: measured_ms() == pytest.approx(1500, abs=20), "the tap")
    finger = page.context.new_cdp_session(page)
    for kind, at_s in (("touchStart", 1.5), ("touchMove", 2), ("touchMove", 3), ("touchEnd", None)):
        points = [{"x": x + at_s * px_per_s, "y": y}] if at_s else []
        finger.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    wait_for(lambda: measured_ms() == pytest.approx(3000, abs=20), "the drag")


def test_ended_alarms_mark_their_tile_until_acknowledged_and_are_listed_in_pages(demo, page):
    demo.send("night", STEADY + (SLOW + [800] * 170) * 7)
    wait_for(lambda: sum(bool(one["cleared"]) for one in demo.get("/api/alarms?stream=night")) >= 7)
    page.goto(demo.url)
    expect(tile(page, "night").locator(".alarms")).to_contain_text("To review: Bradycardia")
    tile(page, "night").click()
    listed, rows = page.locator("#patient-episodes"), page.locator("#patient-episodes tbody tr")
    listed.get_by_label("Severity").select_option("critical")
    expect(rows).to_have_count(5)
    button(page, "Older").click()
    expect(rows).to_have_count(2)
    rows.first.click()
    expect(page.locator("#sheet text.beat").filter(has_text="1800").first).to_be_attached()
    page.get_by_role("radio", name="False alarm").check()
    button(page, "Acknowledge").click()
    expect(page.locator("#acknowledge-result")).to_have_text("Saved.")
    page.get_by_role("link", name="Back").click()
    expect(rows.locator(".answer")).to_have_text(["✓ False alarm", "Not acknowledged"])
    assert inaccessible(page) == []

    page.goto(f"{demo.url}/#/alarms?stream=night&name=bradycardia&unacknowledged=true")
    expect(page.locator("#ward-episodes tbody tr")).to_have_count(6)
    expect(page.locator("#rates tbody tr").first).to_have_text("Bradycardia701100%")
    acknowledge_all(page, demo)
    expect(page.locator("#ward-episodes .none")).to_have_text("No episode matches.")
    page.click("#to-ward")
    expect(tile(page, "night").locator(".alarms")).not_to_contain_text("To review")


def test_a_name_a_profile_limits_and_switches_are_changed_and_forgotten_at_discharge(demo, page):
    demo.send("cot", [400] * 40)
    page.set_viewport_size(PHONE)
    page.goto(f"{demo.url}/#cot")
    expect(page.locator("#bedside .alarms")).to_contain_text("Tachycardia")
    button(page, "Name and alarms").click()
    upper = page.get_by_label("Tachycardia: Over … bpm", exact=True)
    page.get_by_label("Name on the page").fill(MARKUP)
    page.get_by_label("Profile").select_option("neonatal")
    expect(upper).to_have_value("200")
    upper.fill("90")
    button(page, "Save").click()
    expect(page.locator("#settings-result")).to_contain_text("Bradycardia (bpm) must be less than Tachy")
    upper.fill("190")
    page.get_by_role("checkbox", name="Pause").uncheck()
    assert (overflows_sideways(page), inaccessible(page)) == (False, [])
    button(page, "Save").click()
    expect(page.locator("#name")).to_have_text(MARKUP)
    saved = demo.get("/api/streams/cot/settings")
    assert (saved["profile"], saved["changed"], saved["off"]) == (
        "neonatal",
        {"tachycardia_bpm": 190},
        ["pause"],
    )

    demo.send("cot", [400] * 40)
    page.click("#to-ward")
    expect(tile(page, "cot").locator("h2")).to_have_text(MARKUP)
    expect(tile(page, "cot").locator(".alarms li")).to_contain_text(["To review: Tachy", "Alarms off: Pause"])
    tile(page, "cot").click()
    button(page, "Standby").click()
    button(page, "Put on standby").click()
    expect(page.locator("#bedside .halt")).to_have_text("Standby")
    button(page, "Resume").click()
    expect(button(page, "Standby")).to_be_visible()

    button(page, "Discharge").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"Discharge {MARKUP} (cot)?")
    assert (page.locator("img").count(), inaccessible(page)) == (0, [])
    page.keyboard.press("Escape")
    assert demo.get("/api/streams/cot/settings")["display_name"] == MARKUP
    button(page, "Discharge").click()
    page.get_by_role("dialog").get_by_role("button", name="Discharge").click()
    expect(page.locator("#name")).to_have_text("cot")
    expect(page.locator("#patient-episodes .none")).to_have_text("No alarm has been logged.")
    assert demo.get("/api/streams/cot/trends")["t"] == []


def test_a_long_name_does_not_push_its_critical_alarm_off_a_phones_screen(demo, page):
    demo.send("long", STEADY + SLOW)
    name = {"display_name": "W" * 64}
    assert page.request.patch(f"{demo.url}/api/streams/long/settings", data=name).ok
    page.set_viewport_size(PHONE)
    page.goto(f"{demo.url}/#/alarms")
    expect(page.locator("#urgent")).to_contain_text("WWW: Bradycardia")
    assert not overflows_sideways(page)
