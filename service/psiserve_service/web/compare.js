// Lays jobs over each other, and lets a table choose which.

import { get } from "./api.js";
import { h, heading } from "./dom.js";
import { drawJobs, plotGrid } from "./plots.js";

export const MOST_OVERLAID = 20;

const queryOf = (ids) => new URLSearchParams([...ids].map((id) => ["job", id]));

export async function drawOverlay(grid, ids, signal) {
  await drawJobs(grid, ids.length ? await get(`page/overlay?${queryOf(ids)}`, { signal }) : []);
}

export async function showComparison({ query, signal }, display) {
  const [ids, grid] = [query.getAll("job"), plotGrid(signal)];
  const links = ids.map((id) => h("a", { href: `#/jobs/${id}` }, id.slice(0, 8)));
  grid.classList.add("wide");
  display(heading("Comparison"), h("div", { className: "row" }, "Of the jobs", links), grid);
  await drawOverlay(grid, ids, signal);
  if (!grid.children.length) grid.replaceWith(h("p", {}, "None of them has stored anything."));
}

/** The choice outlives the table's rows, which are made anew as jobs change. */
export function chooser(onChange) {
  const ids = new Set();

  function box(id, label) {
    function onchange({ target }) {
      target.checked &&= ids.size < MOST_OVERLAID;
      ids[target.checked ? "add" : "delete"](id);
      onChange();
    }
    const title = `Overlay up to ${MOST_OVERLAID} jobs`;
    const named = { title, "aria-label": `Overlay ${label}` };
    return h("input", { type: "checkbox", checked: ids.has(id), onchange, ...named });
  }

  return { ids, box, link: () => `#/compare?${queryOf(ids)}` };
}
