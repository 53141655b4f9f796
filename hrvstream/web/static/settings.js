// The form for a stream's name, profile and alarms.

import { ALARMS } from "./alarm_table.js";
import { ofStream, read, write } from "./api.js";
import { PROFILES, element, nameOf, option, part, setList, setText } from "./text.js";
import { timeOfDay } from "./times.js";

const UNSAVED = "Not saved yet.";
const LIMITS = Object.entries(ALARMS).flatMap(([alarm, { limits }]) =>
  limits.map((limit) => ({ alarm, ...limit })),
);

/** The engine's sentences name settings as a file does. */
export function inPlainWords(sentence) {
  const plain = LIMITS.reduce(
    (text, { alarm, setting, unit }) =>
      text.replace(new RegExp(`\\b${setting}\\b`, "g"), `${nameOf(alarm)} (${unit})`),
    sentence,
  );
  return plain.replace(/\b[a-z]+(_[a-z]+)+\b/g, (name) => ALARMS[name]?.title ?? name);
}

export class SettingsForm {
  #form = part("settings");
  #stream = null;
  /** As the engine gave them. Only what differs from these is sent, so another browser's change is not undone. */
  #saved = null;
  /** The limits that are this patient's own. The others follow the profile. */
  #own = {};

  /** `changed` is called after each write. */
  constructor(changed) {
    this.#field("profile").append(...Object.entries(PROFILES).map((pair) => option(...pair)));
    part("limits").append(...Object.keys(ALARMS).map(alarmRow));
    part("open-settings").addEventListener("click", () => (this.#form.hidden ? this.#open() : this.close()));
    part("close-settings").addEventListener("click", () => this.close(true));
    part("reset-limits").addEventListener("click", () => {
      this.#own = {};
      this.#showLimits();
      this.#say(UNSAVED);
    });
    this.#form.addEventListener("input", ({ target }) => {
      if (target.type === "number") {
        this.#own[target.name] = target.valueAsNumber;
        if (target.valueAsNumber === this.#defaults[target.name] || !target.value)
          delete this.#own[target.name];
      }
      this.#showLimits(target);
      this.#say(UNSAVED);
    });
    this.#form.addEventListener("focusout", ({ target }) => target.type === "number" && this.#showLimits());
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#save().then(changed);
    });
  }

  get isOpen() {
    return !this.#form.hidden;
  }

  follow(stream) {
    this.#stream = stream;
    this.close();
  }

  close(refocus = false) {
    [this.#form.hidden, this.#saved] = [true, null];
    part("open-settings").ariaExpanded = false;
    if (refocus) part("open-settings").focus();
  }

  render(writable) {
    part("settings-fields").disabled = !writable;
  }

  #field(name) {
    return this.#form.elements[name];
  }

  get #defaults() {
    return this.#saved.profiles[this.#field("profile").value];
  }

  get #off() {
    return Object.keys(ALARMS).filter((name) => !this.#field(`${name}-on`).checked);
  }

  #say(text, className = "") {
    Object.assign(part("settings-result"), { textContent: text, className });
  }

  async #open() {
    const stream = this.#stream;
    const { body } = await read(ofStream(stream, "settings"));
    if (stream !== this.#stream) return;
    setText(part("patient-trouble"), body ? "" : "The settings could not be fetched. Try again.");
    if (!body) return;
    this.#fill(body);
    this.#say("");
    this.#form.hidden = false;
    part("open-settings").ariaExpanded = true;
    part("settings-name").focus();
  }

  #fill(saved) {
    [this.#saved, this.#own] = [saved, { ...saved.changed }];
    this.#field("display_name").value = saved.display_name ?? "";
    this.#field("profile").value = saved.profile;
    for (const name in ALARMS) this.#field(`${name}-on`).checked = !saved.off.includes(name);
    this.#showLimits();
    part("changes").hidden = !saved.changes.length;
    setList(part("changes").querySelector("ul"), saved.changes, ({ t, text }) =>
      element("li", "", element("span", "when", timeOfDay(t)), " ", inPlainWords(text)),
    );
  }

  /** It leaves alone the field that is being typed in. */
  #showLimits(typedIn = null) {
    for (const { setting: name } of LIMITS) {
      const [input, usual] = [this.#field(name), this.#defaults[name]];
      if (input !== typedIn) input.value = this.#own[name] ?? usual;
      setText(input.closest("label").querySelector("small"), name in this.#own ? `default ${usual}` : "");
    }
    for (const name in ALARMS) {
      const box = this.#field(`${name}-on`);
      setText(box.closest("label").querySelector(".is-off"), box.checked ? "" : "Off");
    }
    const critical = this.#off.filter((name) => ALARMS[name].severity === "critical").map(nameOf);
    const warning = `A critical alarm is off, and will not be raised for this patient: ${critical.join(", ")}.`;
    setText(part("settings-warning"), critical.length ? warning : "");
  }

  async #save() {
    const saved = this.#saved;
    const entered = {
      display_name: this.#field("display_name").value.trim() || null,
      profile: this.#field("profile").value,
      off: this.#off,
    };
    const sorted = (value) => JSON.stringify(Array.isArray(value) ? [...value].sort() : value);
    const changes = Object.entries(entered).filter(([name, value]) => sorted(value) !== sorted(saved[name]));
    const limits = Object.keys({ ...saved.changed, ...this.#own })
      .filter((name) => this.#own[name] !== saved.changed[name])
      .map((name) => [name, this.#own[name] ?? null]);
    if (limits.length) changes.push(["limits", Object.fromEntries(limits)]);
    if (!changes.length) return this.#say("Nothing has been changed.");
    this.#say("Saving");
    try {
      const { body, caveat } = await write(
        "PATCH",
        ofStream(this.#stream, "settings"),
        Object.fromEntries(changes),
      );
      if (saved !== this.#saved) return;
      this.#fill(body);
      this.#say(caveat || "Saved, and in force.", caveat && "failure");
    } catch (error) {
      this.#say(inPlainWords(error.message), "failure");
    }
  }
}

function alarmRow(alarm) {
  const input = (properties) => Object.assign(element("input"), properties);
  const box = input({ type: "checkbox", name: `${alarm}-on` });
  const limits = ALARMS[alarm].limits.map(({ setting, label, unit, whole }) => {
    const value = input({
      type: "number",
      name: setting,
      step: whole ? 1 : "any",
      min: 0,
      ariaLabel: `${nameOf(alarm)}: ${label} … ${unit}`,
    });
    return element("label", "limit", element("span", "", label), value, unit, element("small"));
  });
  return element("li", "", element("label", "switch", box, nameOf(alarm), element("b", "is-off")), ...limits);
}
