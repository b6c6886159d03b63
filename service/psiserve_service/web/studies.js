// The list of studies.

import { get, keepUpdating } from "./api.js";
import { badge, h, heading, refill, table } from "./dom.js";
import { dateText } from "./words.js";

export async function showStudies({ query, signal }, display) {
  const list = h("div", { className: "scroll" });
  const create = h("a", { className: "button primary", href: "#/new?sweep" }, "New sweep");
  display(heading("Studies"), h("div", { className: "row" }, create), list);

  async function update() {
    refill(list, await get(`v1/studies?${query}`, { signal }), ({ studies, next }) => [
      studies.length ? studyTable(studies) : h("p", {}, "There are no studies yet."),
      next && h("p", {}, h("a", { href: `#/studies?cursor=${next}` }, "Older")),
    ]);
    return true;
  }
  await keepUpdating(update, signal, 2000);
}

function studyTable(studies) {
  const rows = studies.map(({ id, name, status, varied, counts, created_at: created }) => [
    h("a", { href: `#/studies/${id}`, className: "prose" }, name || id.slice(0, 8)),
    badge(status),
    varied.join(", "),
    Object.entries(counts)
      .map(([state, count]) => `${count} ${state}`)
      .join(", "),
    dateText(created),
  ]);
  return table(["Name", "Status", "Varies", "Members", "Created"], rows);
}
