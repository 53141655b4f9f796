// Words, numbers and elements. Everything reaches the document as text, never as markup.

import { ALARMS } from "./alarm_table.js";

export const UNKNOWN = "–";

// States and rhythms. The alarms' names come from the engine's own table.
const NAMES = {
  warming_up: "Warming up",
  ok: "Monitoring",
  offline: "Offline",
  sinus: "Sinus rhythm",
  af: "AF rhythm",
  other: "Other rhythm",
  unknown: "Rhythm unknown",
};

// So that a severity never rests on its colour.
export const MARKS = { critical: "!!!", warning: "!!", technical: "!" };

export const nameOf = (key) => ALARMS[key]?.title ?? NAMES[key] ?? key;

export const fixed = (value, digits = 0) => (Number.isFinite(value) ? value.toFixed(digits) : UNKNOWN);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that a screen reader does not say it again and a selection stays. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** Rebuilds a list only when its items have changed, so that the focus stays. */
export function setList(list, items, make) {
  const key = JSON.stringify(items);
  if (list.dataset.key === key) return;
  list.dataset.key = key;
  list.replaceChildren(...items.map(make));
}

export function floats(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

const palette = new Map();

/** A colour of the style sheet's theme, for what is drawn by script. */
export function colour(name) {
  if (!palette.has(name)) {
    palette.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());
  }
  return palette.get(name);
}

/** A cleared canvas at the screen's resolution, to be drawn on in CSS pixels. */
export function blank(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  const [columns, rows] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== columns || canvas.height !== rows)
    Object.assign(canvas, { width: columns, height: rows });
  const pen = canvas.getContext("2d");
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { font: `11px ${colour("font")}`, lineJoin: "round", textBaseline: "middle" });
  return { pen, width, height };
}
