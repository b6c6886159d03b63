// One study: its outcome, its members in a table and over each other, and their steps.

import { actions } from "./actions.js";
import { downloadLink, get, keepUpdating, objectUrl, oneAtATime } from "./api.js";
import { chooser, drawOverlay } from "./compare.js";
import { badge, h, heading, refill, table } from "./dom.js";
import { drawPlots, plotGrid } from "./plots.js";
import { FIGURES, describe, isActive, noticesInBrief, number } from "./words.js";

const OVERLAID_AT_FIRST = 6;
const ALWAYS = ["mass", "energy", "max_density"];

export async function showStudy({ id, signal }, display) {
  const path = `v1/studies/${id}`;
  const first = await get(path, { signal });
  const [member] = first.members;
  const { name } = member ? await get(`v1/jobs/${member.job_id}`, { signal }) : {};
  const [state, members] = [h("span"), h("div", { className: "scroll tall" })];
  const [controls, outcome, overlay] = [actions(path, "study"), plotGrid(signal), plotGrid(signal)];
  for (const grid of [outcome, overlay]) grid.classList.add("wide");
  const figure = h("img", { alt: "Each member's time step and energy error against time" });
  const steps = h("section", { hidden: true }, h("h2", {}, "The solver"), figure);
  const downloads = [
    downloadLink("Table (CSV)", `${path}?format=csv`, `${id}.csv`),
    downloadLink("Figure (PNG)", `${path}?format=png`, `${id}.png`),
  ];
  const about = h("span", { className: "faint prose" }, `id ${id}`);
  display(
    heading(name ? `Study: ${name}` : `Study ${id.slice(0, 8)}`),
    h("div", { className: "row" }, state, controls.buttons, downloads, about),
    outcome,
    h("h2", {}, "Members"),
    members,
    h("p", { className: "faint" }, "Those that are ticked are overlaid here."),
    overlay,
    steps,
  );

  const redrawOverlay = oneAtATime(() => drawOverlay(overlay, [...choice.ids], signal));
  const choice = chooser(redrawOverlay);
  const last = first.members.length - 1;
  for (let n = 0; n < OVERLAID_AT_FIRST && last >= 0; n++) {
    choice.ids.add(first.members[Math.round((n * last) / (OVERLAID_AT_FIRST - 1))].job_id);
  }
  const redraw = oneAtATime(async () => {
    await drawPlots(outcome, await get(`page/studies/${id}/outcomes`, { signal }));
    await redrawOverlay();
    if (!hasSteps) return;
    const src = await objectUrl(`page/studies/${id}/steps`, { signal });
    URL.revokeObjectURL(figure.src);
    [figure.src, steps.hidden] = [src, false];
  });
  let [drawn, hasSteps] = [0, false];

  async function update() {
    const study = await get(path, { signal });
    const ended = study.members.filter((member) => !isActive(member)).length;
    controls.update(study);
    state.replaceChildren(badge(study.status), ` ${ended} of ${study.members.length} ended`);
    refill(members, study.members, (all) => memberTable(all, choice));
    hasSteps = study.members.some(({ summary }) => summary?.steps);
    if (ended !== drawn) redraw();
    drawn = ended;
    return isActive(study);
  }
  await keepUpdating(update, signal, 1000);
}

const outcomeOf = ({ summary }) => ({
  ...summary?.final,
  "Chemical potential": summary?.chemical_potential,
});

function memberTable(members, choice) {
  const varied = Object.keys(members[0]?.values ?? {});
  const known = members.flatMap((member) => Object.entries(outcomeOf(member)));
  const names = [...new Set(known.filter(([, v]) => typeof v === "number").map(([name]) => name))];
  const own = names.filter((name) => !ALWAYS.includes(name));
  const hasMeasures = own.some((name) => name !== "Chemical potential");
  const outcomes = [...own, ...names.filter((name) => ALWAYS.includes(name) && !hasMeasures)];
  const figures = Object.keys(FIGURES).filter((key) => members.some((m) => m.summary?.[key]));
  const rows = members.map((member, n) => [
    [
      choice.box(member.job_id, `member ${n}`),
      " ",
      h("a", { href: `#/jobs/${member.job_id}` }, `Member ${n}`),
    ],
    ...varied.map((path) => describe(member.values[path])),
    ...outcomes.map((name) => number(outcomeOf(member)[name], 7)),
    badge(member.status),
    noticesInBrief(member),
    ...figures.map((key) => number(member.summary?.[key])),
  ]);
  const solver = figures.map((key) => FIGURES[key]);
  return table(["Job", ...varied, ...outcomes, "Status", "Notices", ...solver], rows);
}
