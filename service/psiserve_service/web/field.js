// The parts of a job's page that show one time: the field, and the measures that keep an axis.

import { downloadLink, get } from "./api.js";
import { h, refill } from "./dom.js";
import { player } from "./player.js";
import { drawPlots, plotGrid } from "./plots.js";
import { drawViews } from "./view.js";
import { number } from "./words.js";

const moment = ({ t, units }) => `t = ${number(t, 6)} ${units.time ?? ""}`.trim();

export function fieldSection(id, { points }, signal) {
  const [plots, links] = [plotGrid(signal), h("div", { className: "row" })];

  async function show(n) {
    const through = new URLSearchParams(cuts.map((cut) => ["through", cut.value]));
    const views = await get(`page/jobs/${id}/views/${n}?${through}`, { signal });
    if (!views) return;
    await drawViews(plots, views, isLog.checked);
    const link = (format, text) =>
      downloadLink(text, `v1/jobs/${id}/snapshots/${n}?format=${format}`, `psi-${n}.${format}`);
    refill(links, n, () => [
      "Download this snapshot:",
      ...[link("npy", "NumPy"), link("mat", "MATLAB"), link("png", "Picture")],
    ]);
    return `${moment(views[0])} (snapshot ${n})`;
  }

  const { row, redraw, update } = player("Time", show, signal);
  const isLog = h("input", { type: "checkbox", onchange: redraw });
  row.append(h("label", {}, isLog, " Logarithmic density"));
  const cuts = (points.length === 3 ? points : []).map((count) =>
    h("input", { type: "range", max: count - 1, value: Math.floor(count / 2), oninput: redraw }),
  );
  const labels = cuts.map((cut, n) =>
    h("label", { className: "cut" }, `Slice in ${"xyz"[n]}`, cut),
  );
  const slices = h("div", { className: "row", hidden: !cuts.length }, labels);
  return {
    node: h("section", {}, h("h2", {}, "The field"), row, slices, plots, links),
    update: (outline) => update(outline.snapshots, outline.revision),
  };
}

export function sampleSection(id, signal) {
  const [plots, links] = [plotGrid(signal), h("div", { className: "row" })];

  async function show(n) {
    const sample = await get(`page/jobs/${id}/samples/${n}`, { signal });
    if (!sample) return;
    await drawPlots(plots, sample.plots);
    return `${moment(sample)} (sample ${n})`;
  }

  const { row, update } = player("Sample", show, signal);
  const node = h("section", { hidden: true }, row, plots, links);
  const link = (name) =>
    downloadLink(name, `v1/jobs/${id}/diagnostics?measure=${name}`, `${name}.csv`);
  return {
    node,
    update({ with_axes: names, samples, revision }) {
      node.hidden = !(names.length && samples);
      if (!node.hidden) update(samples, revision);
      refill(links, names, () => ["Download as CSV:", ...names.map(link)]);
    },
  };
}
