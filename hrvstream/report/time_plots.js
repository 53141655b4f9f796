// The report's plots against time. Plotly is given dates, on which 1970 began with the recording.

import { TRENDS, trend } from "../../web/static/plots.js";
import { colour, nameOf } from "../../web/static/text.js";

const LABELS_WIDTH = 132;
const ROW_NAMES = { ok: "Usable signal", no_data: "No data" };
const ROW_COLOURS = {
  ok: "on",
  sinus: "series",
  af: "warning",
  other: "series",
  poor_signal: "technical",
  lead_off: "technical",
};

export const dateAt = (s) => new Date(s * 1000).toISOString().slice(0, -1);

export function timeAxis(durationS) {
  const day = durationS > 86400 ? "<br>day %-j" : "";
  const tickformatstops = [
    { dtickrange: [null, 59999], value: `+%H:%M:%S${day}` },
    { dtickrange: [60000, null], value: `+%H:%M${day}` },
  ];
  return {
    type: "date",
    range: [0, durationS].map(dateAt),
    tickformatstops,
    hoverformat: "+%H:%M:%S",
    nticks: innerWidth < 680 ? 3 : 7,
    tickangle: 0,
    bottom: day ? 40 : 26,
  };
}

/** A row for each state, rhythm and alarm that occurred: its name, its colour and its spans. */
export function timelineRows({ spans, severities }) {
  const rows = (group, name, tint) =>
    Object.entries(spans[group]).map(([key, some]) => [name(key), tint(key), some]);
  const plain = (key) => ROW_COLOURS[key] ?? "faint";
  return [
    ...rows("states", (key) => ROW_NAMES[key] ?? nameOf(key), plain),
    ...rows("rhythms", nameOf, plain),
    ...rows(
      "alarms",
      (key) => `${key === "ventricular_fibrillation" ? "VF" : nameOf(key)} alarm`,
      (key) => severities[key],
    ),
  ];
}

export const TIMELINE = {
  title: "Signal, rhythm and alarms",
  about: "Hours and minutes from the start. An alarm's bar begins at its onset, before it was raised.",
  figure({ rows, axis }) {
    // Each row is one outlined path, so that thousands of spans are quick and the shortest still shows.
    const traces = rows.map(([name, tint, spans], row) => ({
      x: spans.flatMap((span) => [...[0, 1, 1, 0, 0].map((end) => dateAt(span[end])), null]),
      y: spans.flatMap(() => [...[-0.3, -0.3, 0.3, 0.3, -0.3].map((side) => row + side), null]),
      name,
      mode: "lines",
      fill: "toself",
      fillcolor: colour(tint),
      line: { color: colour(tint), width: 1, simplify: false },
      hoveron: "points",
      hoverinfo: "x",
    }));
    const ticks = { tickvals: rows.map((_, row) => row), ticktext: rows.map(([name]) => `${name} `) };
    return {
      traces,
      x: axis,
      y: { ...ticks, range: [rows.length - 0.5, -0.5], zeroline: false },
      left: LABELS_WIDTH,
    };
  },
};

/** The heart rate, in line with the timeline above it. */
export const HEART_RATE = {
  ...TRENDS.hr_bpm,
  figure(data) {
    const figure = TRENDS.hr_bpm.figure(data);
    return figure && { ...figure, left: LABELS_WIDTH };
  },
};

export const OTHER_TRENDS = {
  quality: trend(
    "quality",
    ["Signal quality", "share", 2, 1, "The part of the time in which the signal was usable."],
    true,
  ),
  af_probability: trend(
    "af_probability",
    ["Probability of AF", "probability", 2, 1, "From the intervals alone."],
    true,
  ),
  ...Object.fromEntries(Object.entries(TRENDS).filter(([name]) => name !== "hr_bpm")),
};
