// Fills the report's sections with plots, from the top down, so that the page can be read at once.

import { Panel } from "../../web/static/panel.js";
import { FROM_ECG, RR_PLOTS } from "../../web/static/plots.js";
import { ABOUT_STRIP, drawStrip, filtered, verticalRange } from "../../web/static/strip.js";
import { ATTRACTOR_PLOTS, DELAY_PLOTS, SPECTRUM_PLOT, WHOLE_PLOTS } from "./paper_plots.js";
import { HEART_RATE, OTHER_TRENDS, TIMELINE, dateAt, timeAxis, timelineRows } from "./time_plots.js";

const report = JSON.parse(document.getElementById("data").textContent);
const moment = document.getElementById("moment");
const stripCanvas = document.querySelector("#strip canvas");

function panelsIn(id, definitions, options) {
  const parent = document.getElementById(id);
  return parent ? Object.entries(definitions).map((pair) => new Panel(parent, ...pair, options)) : [];
}

async function showAll(panels, data) {
  for (const panel of panels) {
    await panel.show(data());
    await new Promise((resolve) => setTimeout(resolve));
  }
}

function showStrip() {
  const { ecg, strip_end_t: untilT, beats } = report.excerpts[moment.selectedIndex];
  if (!stripCanvas) return;
  stripCanvas.width = 0;
  if (!ecg.length) return;
  stripCanvas.parentElement.style.setProperty("--leads", ecg.length);
  document.querySelector("#strip .about").textContent = `10 s of ECG. ${ABOUT_STRIP}`;
  const leads = ecg.map(filtered).map((signal) => ({ ...signal, range: verticalRange(signal) }));
  stripCanvas.setAttribute("aria-label", drawStrip(stripCanvas, leads, { untilT, spanS: 10, beats }));
}

function showExcerpt() {
  showStrip();
  return showAll(excerptPanels, () => report.excerpts[moment.selectedIndex]);
}

/** Zooming one plot against time zooms them all. */
function linkZoom(panels) {
  const areas = panels.map((panel) => panel.area).filter((area) => area.layout);
  for (const area of areas) {
    area.on("plotly_relayout", () => {
      const { range } = area.layout.xaxis;
      const others = areas.filter((other) => String(other.layout.xaxis.range) !== String(range));
      for (const other of others) Plotly.update(other, {}, { "xaxis.range": [...range] });
    });
  }
}

const rows = timelineRows(report);
const hasEcg = (name) => stripCanvas || !(name in FROM_ECG);
const timePanels = [
  ...panelsIn("timeline", { timeline: TIMELINE, hr_bpm: HEART_RATE }, { zoom: true }),
  ...panelsIn("trends", Object.fromEntries(Object.entries(OTHER_TRENDS).filter(([name]) => hasEcg(name))), {
    zoom: true,
  }),
];
timePanels[0].area.parentElement.style.height = `${50 + 22 * rows.length}px`;
const wholePanels = panelsIn("whole", WHOLE_PLOTS);
const excerptPanels = [
  ...panelsIn("window", { ...RR_PLOTS, ...(stripCanvas && { spectrum: SPECTRUM_PLOT }) }),
  ...panelsIn("delays", DELAY_PLOTS),
];
const attractorPanels = panelsIn("attractors", ATTRACTOR_PLOTS);

moment.selectedIndex = report.excerpts.findIndex((excerpt) => !excerpt.alarm);
moment.addEventListener("change", showExcerpt);
addEventListener("resize", showStrip);
for (const link of document.querySelectorAll("[data-excerpt]")) {
  link.addEventListener("click", () => {
    moment.selectedIndex = Number(link.dataset.excerpt);
    showExcerpt();
  });
}

const times = report.trends.at_s.map(dateAt);
await showAll(timePanels, () => ({
  rows,
  times,
  series: report.trends.series,
  axis: timeAxis(report.duration_s),
}));
linkZoom(timePanels);
await showAll(wholePanels, () => report.whole);
await showExcerpt();
await showAll(attractorPanels, () => report.attractors);
document.body.dataset.drawn = "all";
