// One job: its progress, its equation, its fields over time, its measures and its diagnostics.

import { actions } from "./actions.js";
import { downloadLink, get, keepUpdating, oneAtATime } from "./api.js";
import { badge, equationBlock, facts, h, heading, refill } from "./dom.js";
import { fieldSection, sampleSection } from "./field.js";
import { drawPlots, plotGrid } from "./plots.js";
import { FIGURES, isActive, notice, number, progressText, variedText } from "./words.js";

const FULL = 12;

export async function showJob({ id, signal }, display) {
  const path = `v1/jobs/${id}`;
  const [{ name, spec, study_id: studyId, study_values: varied }, equation] = await Promise.all(
    [path, `page/jobs/${id}/equation`].map((each) => get(each, { signal })),
  );
  const [state, notices, summary] = [h("span"), h("div", { "aria-live": "polite" }), h("div")];
  const bar = h("progress", { className: "wide", "aria-label": "Progress" });
  const controls = actions(path, "job");
  const [field, samples] = [fieldSection(id, spec.grid, signal), sampleSection(id, signal)];
  const grids = { history: plotGrid(signal), measures: plotGrid(signal) };
  grids.diagnostics = plotGrid(signal);
  const downloads = [
    downloadLink("Diagnostics (CSV)", `${path}/diagnostics?format=csv`, `${id}.csv`),
    downloadLink("Whole result (zipped Zarr)", `${path}/download`, `${id}.zarr.zip`),
    downloadLink("Whole result (netCDF)", `${path}/download?format=nc`, `${id}.nc`),
  ];
  const [measuresTitle, diagnosticsTitle] = ["Measures", "Diagnostics"].map((title) =>
    h("h2", { hidden: true }, title),
  );
  const results = h(
    "div",
    { hidden: true },
    [field.node, grids.history, measuresTitle, grids.measures, samples.node],
    [diagnosticsTitle, grids.diagnostics, h("div", { className: "row" }, "Download:", downloads)],
  );
  const again = h("a", { className: "button", href: `#/new?from=${id}` }, "Edit and run again");
  const study = studyId && [
    h("a", { href: `#/studies/${studyId}` }, "Its study"),
    h("span", { className: "prose" }, variedText(varied)),
  ];
  display(
    heading(name || `Job ${id.slice(0, 8)}`),
    h("div", { className: "row" }, again, controls.buttons, study, faintId(id)),
    h("div", { className: "row" }, state, bar),
    equationBlock(equation),
    notices,
    summary,
    results,
    h("details", {}, h("summary", {}, "The spec"), h("pre", {}, JSON.stringify(spec, null, 2))),
  );

  const redrawCharts = oneAtATime(async () => {
    const plots = await get(`page/jobs/${id}/charts`, { signal });
    if (!plots) return;
    measuresTitle.hidden = !plots.measures.length && samples.node.hidden;
    diagnosticsTitle.hidden = !plots.diagnostics.length;
    for (const [key, grid] of Object.entries(grids)) await drawPlots(grid, plots[key]);
  });
  let chartsDue = 0;

  async function update() {
    const job = await get(path, { signal });
    const outline = await get(`page/jobs/${id}/outline`, { signal });
    controls.update(job);
    Object.assign(bar, { value: job.progress.fraction, hidden: job.status !== "running" });
    refill(state, [job.status, job.progress], () => [
      badge(job.status),
      isActive(job) && ` ${progressText(job)}`,
    ]);
    refill(notices, [job.error, job.warnings], () => [
      job.error && notice(job.error, true),
      ...job.warnings.map((warning) => notice(warning)),
    ]);
    refill(summary, job.summary, (figures) => figures && summaryFacts(figures, outline.start));
    results.hidden = !outline.snapshots;
    field.update(outline);
    samples.update(outline);
    if (outline.snapshots && (!isActive(job) || Date.now() > chartsDue)) {
      chartsDue = Date.now() + 3000;
      redrawCharts();
    }
    return isActive(job);
  }
  await keepUpdating(update, signal, 500);
}

const faintId = (id) => h("span", { className: "faint prose" }, `id ${id}`);

/** The outcome, in full digits if no step has added an error, and then the solver's figures. */
function summaryFacts(summary, start) {
  const digits = summary.steps ? 7 : FULL;
  const final = Object.entries(summary.final ?? {}).map(([name, value]) => [
    summary.steps ? `Final ${name}` : name,
    number(value, digits) ?? "not finite",
  ]);
  const found = summary.chemical_potential !== null && [
    ["Chemical potential", number(summary.chemical_potential, FULL)],
    ["Energy at the start", summary.steps ? number(start.energy, FULL) : null],
    ["Width at the start", start.width.map((width) => number(width, FULL)).join(", ")],
  ];
  const solver = Object.entries(FIGURES)
    .filter(([key]) => summary.steps || summary[key])
    .map(([key, label]) => [label, number(summary[key])]);
  const steps = summary.steps
    ? Object.entries({ Method: summary.method, Steps: summary.steps })
    : [];
  return [facts([...(found || []), ...final]), facts([...solver, ...steps])];
}
