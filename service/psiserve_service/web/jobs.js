// The list of jobs.

import { get, keepUpdating } from "./api.js";
import { chooser } from "./compare.js";
import { badge, h, heading, refill, table } from "./dom.js";
import { dateText, noticesInBrief, progressText, variedText } from "./words.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];
const FILTERS = { status: "Status", tag: "Tag", name: "Name", since: "From", until: "To" };

export async function showJobs({ query, signal }, display) {
  const options = STATUSES.map((name) => h("option", {}, name));
  const input = (type) => h("input", { type, maxLength: 100, size: 12, oninput: filter });
  const inputs = {
    status: h("select", { onchange: filter }, h("option", { value: "" }, "any"), options),
    ...{ tag: input("search"), name: input("search"), since: input("date"), until: input("date") },
  };
  for (const [key, node] of Object.entries(inputs)) node.value = query.get(key) ?? "";
  const [list, pages] = [h("div", { className: "scroll" }), h("div", { className: "row" })];
  const compare = h("a", { className: "button", hidden: true });
  const choice = chooser(() => {
    const { size } = choice.ids;
    Object.assign(compare, { href: choice.link(), hidden: !size, textContent: `Overlay ${size}` });
  });

  async function update() {
    const asked = query.toString();
    const page = await get(`v1/jobs?${inLocalDays(query)}`, { signal });
    if (asked !== query.toString()) return true;
    refill(list, [page.jobs, asked], () =>
      page.jobs.length ? jobTable(page.jobs, choice) : nothing(asked),
    );
    refill(pages, [page.next, asked], () => [
      query.has("cursor") && h("a", { href: linkTo(null) }, "Newest"),
      page.next && h("a", { href: linkTo(page.next) }, "Older"),
    ]);
    return true;
  }

  function linkTo(cursor) {
    const given = Object.entries(inputs).map(([key, node]) => [key, node.value.trim()]);
    return `#/?${new URLSearchParams([...given, ["cursor", cursor]].filter(([, value]) => value))}`;
  }

  function filter() {
    history.replaceState(null, "", linkTo(null));
    query = new URLSearchParams(linkTo(null).slice(2));
    update();
  }

  const filters = Object.entries(FILTERS).map(([key, text]) =>
    h("label", {}, `${text} `, inputs[key]),
  );
  const create = h("a", { className: "button primary", href: "#/new" }, "New job");
  display(heading("Jobs"), h("div", { className: "row" }, create, filters, compare), list, pages);
  await keepUpdating(update, signal, 1000);
}

/** The page's dates are the user's own days, with both ends included. */
function inLocalDays(query) {
  const asked = new URLSearchParams(query);
  for (const [key, later] of Object.entries({ since: 0, until: 1 })) {
    const day = new Date(`${query.get(key)}T00:00`);
    day.setDate(day.getDate() + later);
    // While a year is being typed, it is not yet one that the service takes.
    if (day.getFullYear() >= 1970 && day.getFullYear() < 9999) asked.set(key, day.toISOString());
    else asked.delete(key);
  }
  return asked;
}

function nothing(isFiltered) {
  if (isFiltered) return h("p", {}, "No job matches.");
  return h("p", {}, "There are no jobs yet. ", h("a", { href: "#/new" }, "Start from an example."));
}

function jobTable(jobs, choice) {
  const rows = jobs.map((job) => [
    choice.box(job.id, job.id.slice(0, 8)),
    h(
      "span",
      { className: "prose" },
      h("a", { href: `#/jobs/${job.id}` }, job.name || job.id.slice(0, 8)),
      job.study_values && h("small", {}, ` ${variedText(job.study_values)}`),
    ),
    badge(job.status),
    state(job),
    job.spec.grid.points.join(" × "),
    h("span", { className: "prose" }, job.tags.join(", ")),
    dateText(job.created_at),
    job.study_id && h("a", { href: `#/studies/${job.study_id}` }, job.study_id.slice(0, 8)),
  ]);
  return table(["", "Name", "Status", "Details", "Grid", "Tags", "Created", "Study"], rows);
}

function state(job) {
  if (job.status === "running") {
    const bar = h("progress", { value: job.progress.fraction, "aria-label": "Progress" });
    return [bar, " ", progressText(job)];
  }
  return job.status === "queued" ? progressText(job) : noticesInBrief(job);
}
