// The ward: a page of tiles, in the order that the engine gives, which is the worst first.

import { Bedside } from "./bedside.js";
import { remember } from "./history.js";
import { element, setText } from "./text.js";

const ANIMATED_TILES = 16; // With more, traces step once a second, which a ward's old computer can manage.

const byId = (id) => document.getElementById(id);

export class WardView {
  #tiles = new Map();
  #page = 0;
  #pages = 1;

  constructor(refresh) {
    this.root = byId("ward");
    const go = (page) => {
      this.#page = Math.max(0, Math.min(this.#pages - 1, page));
      refresh();
    };
    byId("search").addEventListener("input", () => go(0));
    byId("previous").addEventListener("click", () => go(this.#page - 1));
    byId("next").addEventListener("click", () => go(this.#page + 1));
  }

  get parameters() {
    return { search: byId("search").value.trim(), page: this.#page };
  }

  focus(stream) {
    this.#tiles.get(stream)?.bedside.root.focus();
  }

  receive({ tiles, page, pages, matches, streams }) {
    [this.#page, this.#pages] = [page, pages];
    const kept = new Map();
    for (const entry of tiles) {
      const tile = this.#tiles.get(entry.stream) ?? makeTile(entry.stream);
      kept.set(entry.stream, Object.assign(tile, { missing: entry.missing }));
      if (entry.missing) continue;
      tile.bedside.receive(entry);
      remember(entry);
    }
    if ([...kept.keys()].join() !== [...this.#tiles.keys()].join()) {
      const focused = document.activeElement;
      byId("tiles").replaceChildren(...[...kept.values()].map((tile) => tile.item));
      if (focused.isConnected) focused.focus({ preventScroll: true });
    }
    this.#tiles = kept;
    byId("pager").hidden = pages === 1;
    setText(byId("place"), `Page ${page + 1} of ${pages}`);
    byId("previous").setAttribute("aria-disabled", page === 0);
    byId("next").setAttribute("aria-disabled", page === pages - 1);
    byId("nobody").hidden = matches > 0;
    setText(byId("nobody"), streams ? "No stream matches the search." : "No device has sent data yet.");
  }

  render(cutOff, animate) {
    for (const { bedside, missing } of this.#tiles.values()) {
      bedside.render(
        cutOff || (missing ? "Not reachable" : ""),
        animate && this.#tiles.size <= ANIMATED_TILES,
      );
    }
  }
}

function makeTile(stream) {
  const canvas = element("canvas");
  canvas.setAttribute("aria-hidden", true);
  const link = element(
    "a",
    "tile",
    element("h2", "", stream),
    element("p", "rate", element("b"), " ", element("small", "", "bpm")),
    element("p", "status", element("span", "state"), element("span", "rhythm")),
    element("ul", "notes"),
    element("div", "trace", canvas, element("span", "halt")),
    element("ul", "alarms"),
  );
  link.href = `#${encodeURIComponent(stream)}`;
  return { item: element("li", "", link), bedside: new Bedside(link, { full: false }) };
}
