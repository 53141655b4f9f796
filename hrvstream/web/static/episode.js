// One episode: what happened and when, its strip, and the form that acknowledges it.

import { address, ofEpisode, write } from "./api.js";
import { link, toPatient } from "./links.js";
import { Poller } from "./poller.js";
import { Review } from "./review.js";
import { MARKS, VERDICTS, element, nameOf, part, setList, setText, whoIs } from "./text.js";
import { dayAndTime, duration } from "./times.js";

export class EpisodeView {
  root = part("episode");
  #id = null;
  #episode = null;
  #stripComplete = false;
  #edited = new Set();
  #review = new Review();
  #form = part("acknowledge");
  #poller = new Poller(
    1000,
    () => (this.#isShown ? [ofEpisode(this.#id)] : null),
    (episode) => this.#receive(episode),
  );
  #stripPoller = new Poller(
    1000,
    () => (this.#isShown && this.#episode && !this.#stripComplete ? [ofEpisode(this.#id, "ecg")] : null),
    (strip) => {
      this.#stripComplete = strip.complete;
      this.#review.show(strip, this.#episode);
    },
  );

  /** `changed` is called after each write. */
  constructor(changed) {
    this.#form.addEventListener("input", ({ target }) => {
      this.#edited.add(target.name);
      setText(part("acknowledge-result"), "");
    });
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#acknowledge().then(changed);
    });
    part("print").addEventListener("click", () => print());
  }

  get #isShown() {
    return !this.root.hidden && !document.hidden;
  }

  get title() {
    return this.#episode && nameOf(this.#episode.name);
  }

  open(id) {
    [this.#id, this.#episode, this.#stripComplete] = [id, null, false];
    this.#edited.clear();
    this.#review.clear();
    part("episode-body").hidden = true;
    for (const one of ["acknowledge-result", "episode-who"]) setText(part(one), "");
    setText(part("episode-name"), "Episode");
    part("episode-name").className = "";
    for (const format of ["edf", "wfdb", "case"]) part(format).href = address(ofEpisode(id, format));
    part("episode-name").focus();
    this.#poller.startOver();
    this.#stripPoller.startOver();
  }

  resume() {
    this.#poller.restart();
  }

  render({ settling, writable }) {
    const { live, status } = this.#poller;
    const gone =
      status === 404 && "There is no such episode. It may have been deleted, or be older than the log keeps.";
    const stale = this.#episode ? "Not live: this may have changed." : "The alarm log does not answer.";
    setText(part("episode-trouble"), gone || (live || settling ? "" : stale));
    const why = { undefined: "Loading the strip.", 404: "No strip was kept of this episode." };
    const lacking = why[this.#stripPoller.status] ?? "The strip cannot be fetched just now.";
    setText(part("no-strip"), part("review").hidden ? lacking : "");
    part("acknowledge-fields").disabled = !writable;
  }

  #receive(episode) {
    const first = !this.#episode;
    const { name, severity, stream, onset, raised, cleared, acknowledged, discharged, note, verdict } =
      episode;
    this.#episode = episode;
    part("episode-body").hidden = false;
    part("episode-name").className = `badge ${severity}`;
    setText(part("episode-name"), `${MARKS[severity]} ${nameOf(name)}`);
    // Whoever is in the bed now is not who this happened to.
    setList(part("episode-who"), [[whoIs(episode), stream, discharged]], ([who]) =>
      discharged ? element("span", "", `${who}, since discharged`) : link(toPatient(stream), "", who),
    );
    const facts = [
      ["Cause", episode.message],
      ["Onset", dayAndTime(onset)],
      ["Raised", dayAndTime(raised)],
      [
        "Cleared",
        cleared === null ? "Still active" : `${dayAndTime(cleared)}, after ${duration(cleared - raised)}`,
      ],
      ["Acknowledged", acknowledged === null ? "Not yet" : dayAndTime(acknowledged)],
      ["Verdict", VERDICTS[verdict] ?? "None"],
      ...(note ? [["Note", note]] : []),
    ];
    setList(part("facts"), facts, ([term, fact]) =>
      element("div", term === "Note" ? "note" : "", element("dt", "", term), element("dd", "", fact)),
    );
    // What someone is typing stays. The rest follows what others have saved.
    for (const [field, value] of Object.entries({ note, verdict: `${verdict}` })) {
      const control = this.#form.elements[field];
      if (!this.#edited.has(field) && control.value !== value) control.value = value;
    }
    setText(part("acknowledge-button"), acknowledged === null ? "Acknowledge" : "Save the note and verdict");
    if (first) this.#stripPoller.restart();
  }

  async #acknowledge() {
    const [id, { note, verdict }] = [this.#id, this.#form.elements];
    const entered = () => ({ note: note.value, verdict: JSON.parse(verdict.value) });
    const sent = Object.fromEntries(Object.entries(entered()).filter(([field]) => this.#edited.has(field)));
    const say = (text, className) =>
      id === this.#id && Object.assign(part("acknowledge-result"), { textContent: text, className });
    say("Saving", "");
    try {
      const { body: episode, caveat } = await write("POST", ofEpisode(id, "acknowledge"), sent);
      if (id !== this.#id) return;
      for (const field in sent) if (entered()[field] === sent[field]) this.#edited.delete(field);
      this.#receive(episode);
      this.#poller.restart();
      if (caveat) return say(caveat, "failure");
      say(
        episode.cleared === null ? "Saved. The alarm is silent, and stays shown until it ends." : "Saved.",
        "",
      );
    } catch (error) {
      say(error.message, "failure");
    }
  }
}
