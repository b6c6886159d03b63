// Writes a spec or a study, as a form or as text, shows its errors, and submits it.

import { Refusal, get, post } from "./api.js";
import { h, heading } from "./dom.js";
import { estimatePanel } from "./estimate.js";
import { specForm } from "./form.js";
import { firstSpec, isObject } from "./spec.js";
import { sweepForm } from "./sweep.js";
import { notice } from "./words.js";

const DRAFT = "psiserve-draft";

export async function showSubmit({ query, signal }, display) {
  const from = encodeURIComponent(query.get("from") ?? "");
  const paths = ["v1/schema", "v1/examples", "v1/methods", from && `page/jobs/${from}/spec`];
  const [schema, catalogue, { methods }, earlier] = await Promise.all(
    paths.map((path) => path && get(path, { signal })),
  );
  // `key` names this state of the draft: to the service, and against replies that come late.
  let [draft, key, timer, textErrors] = [{}, null, null, []];

  const names = methods.map(({ name }) => name);
  const form = specForm(schema, names, edited);
  const text = h("textarea", {
    spellcheck: false,
    oninput: typed,
    "aria-label": "The spec as text",
  });
  const textProblem = h("p", { className: "problem" });
  const [others, sweep] = [h("div", { role: "alert" }), sweepForm(swept)];
  const fields = h("div", {}, form.node, sweep.node);
  const panel = estimatePanel(signal);
  const button = h("button", { className: "primary" }, "Submit");

  const varyOf = () => (isObject(draft.vary) ? draft.vary : null);

  function load(next, { keepsText = false, keepsSweep = false } = {}) {
    [draft, textErrors, fields.inert] = [structuredClone(next), [], false];
    const vary = varyOf();
    form.show(vary ? (draft.spec ??= {}) : draft, Object.keys(vary ?? {}));
    button.textContent = vary ? "Submit study" : "Submit";
    if (!keepsSweep) sweep.show(vary);
    edited({ keepsText });
  }

  function swept(vary) {
    const spec = varyOf() ? draft.spec : draft;
    load(vary ? { spec, vary } : spec, { keepsSweep: true });
  }

  function edited({ keepsText = false } = {}) {
    if (!keepsText) text.value = JSON.stringify(draft, null, 2);
    sweep.describe(varyOf() ? draft.spec : draft, varyOf());
    sessionStorage.setItem(DRAFT, JSON.stringify(draft));
    soon(check);
  }

  /** Until the text has been read, the form would overwrite it. */
  function typed() {
    fields.inert = true;
    soon(readText);
  }

  function soon(work) {
    key = crypto.getRandomValues(new Uint32Array(4)).join("-");
    clearTimeout(timer);
    timer = setTimeout(work, 300);
  }

  async function readText(file) {
    const asked = key;
    const { document: read, errors } = await post("page/read", file ?? text.value, { signal });
    if (asked !== key) return;
    if (isObject(read)) return load(read, { keepsText: !file });
    if (file) text.value = await file.text();
    textErrors = errors ?? [{ path: "", message: "This is not a spec." }];
    [fields.inert, asText.open] = [true, true];
    showErrors([]);
    panel.update(null, null);
  }

  function showErrors(errors) {
    textProblem.textContent = textErrors.map(({ message }) => message).join("\n");
    const inSpec = errors.map((error) => ({ ...error, path: error.path.replace(/^spec\./, "") }));
    const homeless = [...textErrors, ...form.showErrors(inSpec)];
    const lines = homeless.map(({ path, message }) => (path ? `${path}: ${message}` : message));
    if (homeless.length < errors.length) lines.unshift("Correct the fields that are marked red.");
    others.replaceChildren(...lines.map((message) => notice({ message }, true)));
  }

  /** Says whether the spec is valid. A study's other members are checked as it is submitted. */
  async function check() {
    const [asked, spec] = [key, firstSpec(draft)];
    const { estimate, equation, errors = [] } = await post("page/check", spec, { signal });
    if (asked !== key) return false;
    showErrors(errors);
    panel.update(spec, estimate, equation);
    return Boolean(estimate);
  }

  async function onsubmit(event) {
    event.preventDefault();
    clearTimeout(timer);
    if (fields.inert) await readText();
    clearTimeout(timer);
    if (!fields.inert && (await check())) {
      const route = draft.vary ? "studies" : "jobs";
      try {
        const { id } = await post(`v1/${route}`, draft, { headers: { "Idempotency-Key": key } });
        location.hash = `#/${route}/${id}`;
      } catch (error) {
        if (!(error instanceof Refusal && error.errors.length)) throw error;
        showErrors(error.errors);
      }
    }
    (fields.inert ? text : document.querySelector("[aria-invalid=true]"))?.focus();
  }

  const examples = starters(catalogue, load, readText);
  const title = h("summary", {}, "The whole spec, as JSON, YAML or TOML");
  const asText = h("details", {}, title, text, textProblem);
  const aside = h(
    "aside",
    {},
    h("div", { className: "row" }, button, panel.cost),
    others,
    panel.picture,
  );
  const editor = h("div", {}, fields, asText);
  display(
    heading("New job"),
    examples.node,
    h("form", { className: "columns", onsubmit }, editor, aside),
  );
  signal.addEventListener("abort", () => clearTimeout(timer));
  load(earlier || (JSON.parse(sessionStorage.getItem(DRAFT)) ?? examples.first));
  if (query.has("sweep")) sweep.focus();
  if (!signal.aborted) history.replaceState(null, "", "#/new"); // so that a reload keeps edits
}

/** The menu of examples, and the chooser of a spec file. */
function starters({ examples, studies }, onExample, onFile) {
  const known = new Map([...examples, ...studies].map((e) => [e.name, e.spec ?? e.study]));
  const option = ({ name }) => h("option", {}, name);
  const group = (label, items) => h("optgroup", { label }, items.map(option));
  const groups = [group("Jobs", examples), group("Studies", studies)];
  const menu = h("select", {}, h("option", { value: "" }, "choose…"), groups);
  const chooser = h("input", { type: "file", accept: ".json,.yaml,.yml,.toml,.txt" });
  menu.onchange = () => menu.value && onExample(known.get(menu.value));
  chooser.onchange = () => {
    const [file] = chooser.files;
    [menu.value, chooser.value] = ["", ""]; // or the same file could not be opened again
    if (file) onFile(file);
  };
  const labels = [h("label", {}, "Example ", menu), h("label", {}, "or a spec file ", chooser)];
  return { node: h("div", { className: "row" }, labels), first: known.get("soliton-collision") };
}
