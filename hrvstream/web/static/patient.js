// One patient: the bedside view, the plots, and the trends.

import { Bedside, timeOfDay } from "./bedside.js";
import { recall, remember } from "./history.js";
import { Panel } from "./panel.js";
import { RR_PLOTS, TRENDS, delayPlot } from "./plots.js";
import { ABOUT_STRIP } from "./strip.js";
import { element, nameOf, setText } from "./text.js";

const TRENDS_EVERY_MS = 5000;

const part = (id) => document.getElementById(id);

export class PatientView {
  stream = null;
  #bedside = null;
  #absence = "";
  #plots;
  #trends;
  #cloudPanel;
  #cloudT;
  #beatKey;
  #trendsAt;
  #waiting = new Map();
  #library = "not asked for";

  constructor() {
    this.root = part("patient");
    const panels = (id, definitions) =>
      Object.entries(definitions).map((pair) => new Panel(part(id), ...pair));
    this.#plots = panels("plots", RR_PLOTS);
    this.#cloudPanel = new Panel(part("plots"), "frequency_delay", delayPlot("same", "Frequency-delay plot"));
    this.#trends = panels("trends", TRENDS);
  }

  open(stream) {
    [this.stream, this.#absence, this.#cloudT, this.#beatKey, this.#trendsAt] = [
      stream,
      "",
      undefined,
      null,
      0,
    ];
    this.#bedside = new Bedside(part("bedside"), { full: true });
    this.#waiting.clear();
    for (const panel of [...this.#plots, this.#cloudPanel, ...this.#trends]) panel.clear();
    for (const id of ["about-trace", "earlier"]) setText(part(id), "");
    setText(part("name"), stream);
    part("name").focus();
    scrollTo(0, 0);
  }

  get parameters() {
    this.cloudAsked = this.#cloudT === undefined;
    return { stream: this.stream, ...(this.cloudAsked && { cloud: "" }) };
  }

  receive({ patient, complete }) {
    this.#absence = patient ? "" : complete ? "No such stream" : "Not reachable";
    if (!patient) return;
    this.#loadLibrary();
    this.#bedside.receive(patient);
    remember(patient);
    const { ecg, cleared, values } = patient;
    setText(
      part("about-trace"),
      ecg.length ? `ECG at ${timeOfDay(ecg[0].end_t)}. ${ABOUT_STRIP}` : "One bar for each beat: taller is slower.",
    );
    const spans = cleared
      .sort((a, b) => b.t - a.t)
      .map((a) => `${nameOf(a.name)}, ${timeOfDay(a.onset)} to ${timeOfDay(a.t)}`);
    setText(part("earlier"), spans.length ? `Last cleared: ${spans.join("; ")}` : "");

    if (this.#beatKey !== `${patient.beat_t}`) {
      this.#beatKey = `${patient.beat_t}`;
      for (const panel of this.#plots) this.#waiting.set(panel, patient);
    }
    const windowT = patient.window?.frequency_delay ? patient.window.t : null;
    if (this.cloudAsked) this.#waiting.set(this.#cloudPanel, patient);
    this.#cloudT = this.cloudAsked || this.#cloudT === windowT ? windowT : undefined;
    for (const panel of this.#trends) panel.readOut(TRENDS[panel.name].say(values));
    if (Math.abs(Date.now() - this.#trendsAt) >= TRENDS_EVERY_MS) {
      this.#trendsAt = Date.now();
      const past = recall(this.stream);
      for (const panel of this.#trends) this.#waiting.set(panel, past);
    }
  }

  render(cutOff, animate) {
    const live = this.#bedside.render(cutOff || this.#absence, animate);
    const old = Boolean(this.#bedside.entry) && (!live || this.#bedside.entry.beat_t === null);
    this.root.classList.toggle("outdated", old);
    for (const id of ["plots-old", "trends-old"]) setText(part(id), old ? "Not current" : "");
  }

  /** Draws one panel of those that are due. All at once would make the sweep stumble. */
  async drawNext() {
    const [panel, data] = this.#waiting.entries().next().value ?? [];
    if (!panel || this.#library !== "loaded" || this.root.hidden) return;
    this.#waiting.delete(panel);
    await panel.show(data);
  }

  /** plotly.js is 5 MB, and the ward does without it. */
  #loadLibrary() {
    if (this.#library !== "not asked for") return;
    this.#library = "loading";
    const script = Object.assign(element("script"), { src: "page/static/plotly.min.js" });
    script.addEventListener("load", () => (this.#library = "loaded"));
    script.addEventListener("error", () => (this.#library = "not asked for"));
    document.head.append(script);
  }
}
