// The part of the form that turns a spec into a study, by varying some of its fields.

import { h } from "./dom.js";
import { fromText, isObject, toText } from "./spec.js";

const USUAL = [
  "equation.contact",
  "equation.gravity.g",
  "initial.mass",
  "time.end",
  "method",
  "seed",
];
const RANGE = /^(\S+)\s+to\s+(\S+)(?:\s+in\s+(\d{1,4}))?$/;

/** A list, or evenly spaced values as in "0 to 5 in 11", or whole numbers as in "1 to 9". */
function valuesOf(text) {
  const [low, high, given] = (RANGE.exec(text.trim()) ?? []).slice(1).map(Number);
  const count = given || high - low + 1;
  if (Number.isFinite(low + high) && Number.isInteger(count) && count > 1 && count <= 1e4) {
    const value = (n) => (low * (count - 1 - n) + high * n) / (count - 1);
    return Array.from({ length: count }, (_, n) => Number(value(n).toPrecision(14)));
  }
  const list = fromText(`[${text}]`, "");
  return Array.isArray(list)
    ? list.map((v) => (typeof v === "string" ? fromText(v, "") : v))
    : [text];
}

/** `onChange` gets the new `vary`, which is null if nothing is varied. */
export function sweepForm(onChange) {
  const [rows, known] = [h("div"), h("datalist", { id: "varied-paths" })];
  const note = h("p", { className: "faint" });

  function read() {
    const pairs = [...rows.children].map((row) => row.querySelectorAll("input"));
    const given = pairs.filter(([path, values]) => path.value.trim() && values.value.trim());
    if (given.length === pairs.length) addRow("", "");
    const entries = given.map(([path, values]) => [path.value.trim(), valuesOf(values.value)]);
    onChange(entries.length ? Object.fromEntries(entries) : null);
  }

  function addRow(path, values) {
    const n = rows.children.length + 1;
    const input = (label, more) =>
      h("input", { oninput: read, spellcheck: false, "aria-label": `${label} ${n}`, ...more });
    const parts = [
      input("Varied field", { value: path, list: known.id, placeholder: "parameters.a" }),
      input("Its values", { value: values, placeholder: "1, 2, 4   or   0 to 5 in 11" }),
    ];
    rows.append(h("div", { className: "varied" }, parts));
  }

  function show(vary) {
    rows.replaceChildren();
    for (const [path, values] of Object.entries(vary ?? {})) {
      addRow(path, Array.isArray(values) ? toText(values).slice(1, -1) : toText(values));
    }
    addRow("", "");
  }

  function describe(spec, vary) {
    const names = Object.keys(isObject(spec.parameters) ? spec.parameters : {});
    const paths = [...names.map((name) => `parameters.${name}`), ...USUAL];
    known.replaceChildren(...paths.map((value) => h("option", { value })));
    const lists = Object.values(vary ?? {}).map((v) => (typeof v === "string" ? valuesOf(v) : v));
    const count = lists.reduce((n, values) => n * (values?.length ?? 0), 1);
    note.textContent = vary
      ? `A study of ${count} jobs. The cost and the preview are its first.`
      : "Name a field and its values to run a job for each.";
  }

  const node = h("fieldset", {}, h("legend", {}, "Sweep"), rows, known, note);
  return { node, show, describe, focus: () => rows.querySelector("input").focus() };
}
