// The list of jobs.

import { get, keepUpdating } from "./api.js";
import { badge, h, heading, refill, table } from "./dom.js";
import { noticesInBrief, progressText } from "./words.js";

const STATUSES = ["queued", "running", "succeeded", "failed", "cancelled"];

export async function showJobs({ query, signal }, display) {
  const options = STATUSES.map((name) => h("option", {}, name));
  const status = h("select", { onchange: filter }, h("option", { value: "" }, "any"), options);
  const tag = h("input", { type: "search", maxLength: 100, oninput: filter });
  status.value = query.get("status") ?? "";
  tag.value = query.get("tag") ?? "";
  const [list, pages] = [h("div", { className: "scroll" }), h("div", { className: "row" })];

  async function update() {
    const asked = query.toString();
    const page = await get(`v1/jobs?${asked}`, { signal });
    if (asked !== query.toString()) return true;
    refill(list, [page.jobs, asked], () =>
      page.jobs.length ? jobTable(page.jobs) : nothing(asked),
    );
    refill(pages, [page.next, asked], () => [
      query.has("cursor") && h("a", { href: linkTo(null) }, "Newest"),
      page.next && h("a", { href: linkTo(page.next) }, "Older"),
    ]);
    return true;
  }

  function linkTo(cursor) {
    const given = Object.entries({ status: status.value, tag: tag.value.trim(), cursor });
    return `#/?${new URLSearchParams(given.filter(([, value]) => value))}`;
  }

  function filter() {
    history.replaceState(null, "", linkTo(null));
    query = new URLSearchParams(linkTo(null).slice(2));
    update();
  }

  const filters = [h("label", {}, "Status ", status), h("label", {}, "Tag ", tag)];
  const create = h("a", { className: "button primary", href: "#/new" }, "New job");
  display(heading("Jobs"), h("div", { className: "row" }, create, filters), list, pages);
  await keepUpdating(update, signal, 1000);
}

function nothing(isFiltered) {
  if (isFiltered) return h("p", {}, "No job matches.");
  return h("p", {}, "There are no jobs yet. ", h("a", { href: "#/new" }, "Start from an example."));
}

function jobTable(jobs) {
  const rows = jobs.map((job) => [
    h("a", { href: `#/jobs/${job.id}`, className: "prose" }, job.name || job.id.slice(0, 8)),
    badge(job.status),
    state(job),
    job.spec.grid.points.join(" × "),
    h("span", { className: "prose" }, job.tags.join(", ")),
    new Date(job.created_at).toLocaleString([], { dateStyle: "short", timeStyle: "short" }),
    job.study_id && h("a", { href: `#/studies/${job.study_id}` }, job.study_id.slice(0, 8)),
  ]);
  return table(["Name", "Status", "Details", "Grid", "Tags", "Created", "Study"], rows);
}

function state(job) {
  if (job.status === "running") {
    const bar = h("progress", { value: job.progress.fraction, "aria-label": "Progress" });
    return [bar, " ", progressText(job)];
  }
  return job.status === "queued" ? progressText(job) : noticesInBrief(job);
}
