// One study: its table and its figure.

import { actions } from "./actions.js";
import { downloadLink, get, keepUpdating, objectUrl, oneAtATime } from "./api.js";
import { badge, h, heading, refill, table } from "./dom.js";
import { FIGURES, exactly, isActive, noticesInBrief, number } from "./words.js";

export async function showStudy({ id, signal }, display) {
  const path = `v1/studies/${id}`;
  await get(path, { signal });
  const [state, members] = [h("span"), h("div", { className: "scroll" })];
  const controls = actions(path, "study");
  const figure = h("img", {
    alt: "Each member's time step and energy error against time",
    hidden: true,
  });
  const downloads = [
    downloadLink("Table (CSV)", `${path}?format=csv`, `${id}.csv`),
    downloadLink("Figure (PNG)", `${path}?format=png`, `${id}.png`),
  ];
  display(
    heading(`Study ${id.slice(0, 8)}`),
    h(
      "div",
      { className: "row" },
      state,
      controls.buttons,
      downloads,
      h("span", { className: "faint" }, `id ${id}`),
    ),
    members,
    h("p", {}, figure),
  );

  const redraw = oneAtATime(async () => {
    const src = await objectUrl(`${path}?format=png`, { signal });
    URL.revokeObjectURL(figure.src);
    Object.assign(figure, { src, hidden: false });
  });
  let drawn = 0;

  async function update() {
    const study = await get(path, { signal });
    const ended = study.members.filter((member) => !isActive(member)).length;
    controls.update(study);
    state.replaceChildren(badge(study.status), ` ${ended} of ${study.members.length} ended`);
    refill(members, study.members, memberTable);
    if (ended !== drawn) redraw();
    drawn = ended;
    return isActive(study);
  }
  await keepUpdating(update, signal, 1000);
}

function describe(value) {
  if (typeof value === "number") return exactly(value);
  if (value === null || typeof value !== "object") return String(value);
  if (Array.isArray(value)) return `[${value.map(describe).join(", ")}]`;
  const parts = Object.entries(value).map(([k, v]) => (k === "name" ? v : `${k}=${describe(v)}`));
  return parts.join(" ");
}

function memberTable(members) {
  const varied = Object.keys(members[0]?.values ?? {});
  const isKnown = (key) => members.some(({ summary }) => typeof summary?.[key] === "number");
  const figures = Object.keys(FIGURES).filter(isKnown);
  const rows = members.map((member, n) => [
    h("a", { href: `#/jobs/${member.job_id}` }, `Member ${n}`),
    ...varied.map((path) => describe(member.values[path])),
    badge(member.status),
    ...figures.map((key) => number(member.summary?.[key])),
    noticesInBrief(member),
  ]);
  return table(
    ["Job", ...varied, "Status", ...figures.map((key) => FIGURES[key]), "Notices"],
    rows,
  );
}
