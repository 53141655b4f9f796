// The report's plots against time. Plotly is given dates, on which 1970 began with the recording.

import { ALARMS } from "../../web/static/alarm_table.js";
import { TRENDS, trend } from "../../web/static/plots.js";
import { LEAD_FAULTS } from "../../web/static/strip.js";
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

// Plotly reads tags in its labels.
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** A row for each state, lead fault, rhythm and alarm that occurred: its name, its colour and its spans. */
export function timelineRows({ spans, leads }) {
  const rows = (group, name, tint) => Object.entries(group).map(([key, some]) => [name(key), tint(key), some]);
  const plain = (key) => ROW_COLOURS[key] ?? "faint";
  const faults = ([lead, states]) =>
    Object.keys(LEAD_FAULTS)
      .filter((key) => states[key])
      .map((key) => [asText(lead) + LEAD_FAULTS[key], plain(key), states[key]]);
  return [
    ...rows(spans.states, (key) => ROW_NAMES[key] ?? nameOf(key), plain),
    ...leads.flatMap(faults),
    ...rows(spans.rhythms, nameOf, plain),
    ...rows(
      spans.alarms,
      (key) => `${ALARMS[key].abbreviation ?? nameOf(key)} alarm`,
      (key) => ALARMS[key].severity,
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
    ["Probability of AF", "probability", 2, 1, "From the intervals, and the waveform if there is one."],
    true,
  ),
  ...Object.fromEntries(Object.entries(TRENDS).filter(([name]) => name !== "hr_bpm")),
};
