// Writes a spec, with its errors, its cost and its initial state beside it, and submits it.

import { Refusal, get, oneAtATime, post } from "./api.js";
import { facts, h, heading } from "./dom.js";
import { specForm } from "./form.js";
import { drawView, plotGrid } from "./plots.js";
import { bytes, duration, notice } from "./words.js";

const DRAFT = "psiserve-draft";
const withoutNulls = (_, value) => value ?? undefined;

export async function showSubmit({ query, signal }, display) {
  const [schema, catalogue, { methods }] = await Promise.all(
    ["schema", "examples", "methods"].map((name) => get(`v1/${name}`, { signal })),
  );
  // A spec, or a study around one. The form and the text both edit it.
  let draft = {};
  let [timer, key, textErrors, previewed] = [null, null, [], null];
  const specOf = () => (draft.vary ? (draft.spec ??= {}) : draft);

  const form = specForm(
    schema,
    methods.map(({ name }) => name),
    () => changed({ inText: false }),
  );
  const text = h("textarea", { spellcheck: false, "aria-label": "The spec as text" });
  const textProblem = h("p", { className: "problem" });
  const [others, cost] = [h("div", { role: "alert" }), h("div")];
  const [notices, plots] = [h("div"), plotGrid(signal)];
  const button = h("button", { className: "primary" }, "Submit");

  function load(next) {
    draft = JSON.parse(JSON.stringify(next, withoutNulls));
    form.show(specOf());
    changed({ inText: false });
  }

  function changed({ inText }) {
    if (!inText) [text.value, textErrors] = [JSON.stringify(draft, null, 2), []];
    sessionStorage.setItem(DRAFT, JSON.stringify(draft));
    button.textContent = draft.vary ? "Submit study" : "Submit";
    key = crypto.getRandomValues(new Uint32Array(4)).join("-");
    clearTimeout(timer);
    timer = setTimeout(check, 300);
  }

  async function readText(source = text.value) {
    const { document: read, errors = [] } = await post("page/read", source, { signal });
    const isSpec = read !== null && typeof read === "object" && !Array.isArray(read);
    textErrors = isSpec || errors.length ? errors : [{ path: "", message: "This is not a spec." }];
    if (isSpec) draft = read;
    form.show(specOf());
    changed({ inText: true });
  }

  function showErrors(errors) {
    textProblem.textContent = textErrors.map(({ message }) => message).join("\n");
    const inSpec = errors.map((error) => ({ ...error, path: error.path.replace(/^spec\./, "") }));
    const homeless = form.showErrors(inSpec);
    const lines = homeless.map(({ path, message }) => (path ? `${path}: ${message}` : message));
    if (homeless.length < errors.length)
      lines.unshift("Correct the fields that are marked in red.");
    others.replaceChildren(...lines.map((message) => notice({ message }, true)));
  }

  /** Says whether the spec is valid. A study's members are checked only as it is submitted. */
  async function check() {
    const asked = key;
    const { estimate, errors = [] } = await post("page/check", specOf(), { signal });
    if (asked !== key) return false;
    showErrors([...textErrors, ...errors]);
    cost.replaceChildren(...(estimate ? costOf(estimate) : []));
    plots.style.opacity = estimate ? 1 : 0.3;
    previewed = estimate && structuredClone(specOf());
    preview();
    return !textErrors.length && Boolean(estimate || draft.vary);
  }

  let drawn = null;
  const preview = oneAtATime(async () => {
    const { grid, equation, initial, parameters, time } = previewed || {};
    const matters = JSON.stringify([grid, equation, initial, parameters, time?.start]);
    if (!previewed || matters === drawn) return;
    notices.replaceChildren(h("p", { className: "faint" }, "Computing the preview…"));
    const reply = await post("page/preview", previewed, { signal });
    drawn = matters;
    await drawView(plots, reply.view, false);
    notices.replaceChildren(...reply.notices.map((each) => notice(each)));
  });

  async function submit(event) {
    event.preventDefault();
    if (isReading) await readText();
    clearTimeout(timer);
    if (await check()) {
      const route = draft.vary ? "studies" : "jobs";
      try {
        const { id } = await post(`v1/${route}`, draft, { headers: { "Idempotency-Key": key } });
        location.hash = `#/${route}/${id}`;
      } catch (error) {
        if (!(error instanceof Refusal && error.errors.length)) throw error;
        showErrors(error.errors);
      }
    }
    document.querySelector("[aria-invalid=true]")?.focus();
  }

  let isReading = false;
  text.oninput = () => {
    isReading = true;
    clearTimeout(timer);
    timer = setTimeout(() => readText().then(() => (isReading = false)), 300);
  };

  const examples = [
    ...catalogue.examples.map(({ name, spec }) => [name, spec, "Jobs"]),
    ...catalogue.studies.map(({ name, study }) => [name, study, "Studies"]),
  ];
  const group = (label) =>
    h(
      "optgroup",
      { label },
      examples.filter((e) => e[2] === label).map(([name]) => h("option", {}, name)),
    );
  const example = (wanted) => examples.find(([name]) => name === wanted)[1];
  const picker = h(
    "select",
    {},
    h("option", { value: "" }, "choose…"),
    group("Jobs"),
    group("Studies"),
  );
  picker.onchange = () => picker.value && load(example(picker.value));
  const file = h("input", { type: "file", accept: ".json,.yaml,.yml,.toml,.txt" });
  file.onchange = async () => {
    if (file.files[0]) await readText(file.files[0]);
    if (!textErrors.length) load(draft);
  };

  const start = [h("label", {}, "Example ", picker), h("label", {}, "or a spec file ", file)];
  const asText = h(
    "details",
    {},
    h("summary", {}, "The whole spec, as JSON, YAML or TOML"),
    text,
    textProblem,
  );
  const aside = h("aside", {}, h("div", { className: "row" }, button, cost), others);
  aside.append(h("h2", {}, "The initial state"), notices, plots);
  const columns = h(
    "form",
    { className: "columns", onsubmit: submit },
    h("div", {}, form.groups, asText),
    aside,
  );
  const earlier =
    query.get("from") &&
    (await get(`v1/jobs/${encodeURIComponent(query.get("from"))}`, { signal }));
  display(heading("New job"), h("div", { className: "row" }, start), columns);
  signal.addEventListener("abort", () => clearTimeout(timer));
  load(earlier?.spec ?? JSON.parse(sessionStorage.getItem(DRAFT)) ?? example("soliton-collision"));
}

function costOf({ memory_bytes: memory, disk_bytes: disk, seconds, warnings }) {
  const time = seconds === null ? "known once it runs" : duration(seconds);
  const figures = facts([
    ["Memory", bytes(memory)],
    ["Disk", bytes(disk)],
    ["Time", time],
  ]);
  return [figures, ...warnings.map((warning) => notice(warning))];
}
