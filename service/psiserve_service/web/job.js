// One job: its progress, its fields over time, and its diagnostics.

import { actions } from "./actions.js";
import { downloadLink, get, keepUpdating, oneAtATime } from "./api.js";
import { badge, facts, h, heading, refill } from "./dom.js";
import { drawCharts, drawView, plotGrid } from "./plots.js";
import { FIGURES, isActive, notice, number, progressText } from "./words.js";

export async function showJob({ id, signal }, display) {
  const path = `v1/jobs/${id}`;
  const { name, spec, study_id: studyId } = await get(path, { signal });
  const [state, notices, summary] = [h("span"), h("div", { "aria-live": "polite" }), h("div")];
  const bar = h("progress", { className: "wide", "aria-label": "Progress" });
  const [controls, field, charts] = [
    actions(path, "job"),
    fieldSection(id, signal),
    plotGrid(signal),
  ];
  const downloads = [
    downloadLink("Diagnostics (CSV)", `${path}/diagnostics?format=csv`, `${id}.csv`),
    downloadLink("Whole result (zipped Zarr)", `${path}/download`, `${id}.zarr.zip`),
  ];
  const results = h("div", { hidden: true }, field.node, h("h2", {}, "Diagnostics"), charts);
  results.append(h("div", { className: "row" }, "Download:", downloads));
  const again = h("a", { className: "button", href: `#/new?from=${id}` }, "Edit and run again");
  const study = studyId && h("a", { href: `#/studies/${studyId}` }, "Its study");
  const about = [h("span", { className: "faint" }, `id ${id}`), study];
  display(
    heading(name || `Job ${id.slice(0, 8)}`),
    h("div", { className: "row" }, again, controls.buttons, about),
    h("div", { className: "row" }, state, bar),
    notices,
    summary,
    results,
    h("details", {}, h("summary", {}, "The spec"), h("pre", {}, JSON.stringify(spec, null, 2))),
  );

  const redrawCharts = oneAtATime(async () => {
    await drawCharts(charts, await get(`page/jobs/${id}/charts`, { signal }));
  });
  let chartsDue = 0;

  async function update() {
    const job = await get(path, { signal });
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
    refill(summary, job.summary, (figures) => figures && summaryFacts(figures));
    const outline = await get(`page/jobs/${id}/outline`, { signal });
    results.hidden = !outline.snapshots;
    field.update(outline);
    if (outline.snapshots && (!isActive(job) || Date.now() > chartsDue)) {
      chartsDue = Date.now() + 3000;
      redrawCharts();
    }
    return isActive(job);
  }
  await keepUpdating(update, signal, 500);
}

function summaryFacts(summary) {
  const digits = (key) => (key === "chemical_potential" ? 8 : 3);
  const figures = Object.entries(FIGURES).map(([key, label]) => [
    label,
    number(summary[key], digits(key)),
  ]);
  return facts([...figures, ["Method", summary.method], ["Steps", summary.steps]]);
}

/** The slider follows a running job for as long as it stands at the end. */
function fieldSection(id, signal) {
  const [plots, time, links] = [plotGrid(signal), h("output"), h("div", { className: "row" })];
  let [revision, shown, isPlaying] = [0, "", false];

  const redraw = oneAtATime(async () => {
    const n = slider.valueAsNumber;
    const view = await get(`page/jobs/${id}/views/${n}`, { signal });
    if (!view) return;
    await drawView(plots, view, isLog.checked);
    time.value = `t = ${number(view.t, 6)} (snapshot ${n})`;
    slider.setAttribute("aria-valuetext", time.value);
    const link = (format, text) =>
      downloadLink(text, `v1/jobs/${id}/snapshots/${n}?format=${format}`, `psi-${n}.${format}`);
    refill(links, n, () => [
      "Download this snapshot:",
      ...[link("npy", "NumPy"), link("mat", "MATLAB"), link("png", "Picture")],
    ]);
    if (isPlaying) setTimeout(advance, 60);
  });

  function advance() {
    if (!isPlaying || signal.aborted) return;
    if (slider.value === slider.max) return togglePlay();
    slider.stepUp();
    redraw();
  }

  function togglePlay() {
    isPlaying = !isPlaying;
    play.textContent = isPlaying ? "Pause" : "Play";
    if (isPlaying && slider.value === slider.max) slider.value = 0;
    if (isPlaying) redraw();
  }

  function update(outline) {
    if (!outline.snapshots) return;
    const follows = slider.value === slider.max;
    slider.max = outline.snapshots - 1;
    if (follows) slider.value = slider.max;
    if (revision !== outline.revision || (follows && shown !== slider.value)) redraw();
    [revision, shown] = [outline.revision, slider.value];
  }

  const slider = h("input", { type: "range", max: 0, oninput: redraw, "aria-label": "Time" });
  const isLog = h("input", { type: "checkbox", onchange: redraw });
  const play = h("button", { onclick: togglePlay }, "Play");
  const scale = h("label", {}, isLog, " Logarithmic density");
  const row = h("div", { className: "row" }, play, slider, time, scale);
  return { node: h("section", {}, h("h2", {}, "The field"), row, plots, links), update };
}
