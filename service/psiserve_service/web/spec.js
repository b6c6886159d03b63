// A spec as data: its fields by path, and their values as one line of text.

import { parseJson } from "./api.js";
import { exactly } from "./words.js";

const WORD_LISTS = ["tags", "checks", "components"];
const NAMED_FORMULAS = ["parameters", "output.measure"];

export const isObject = (value) =>
  value !== null && typeof value === "object" && !Array.isArray(value);
export const valueAt = (spec, keys) => keys.reduce((holder, key) => holder?.[key], spec);

/** `undefined` removes a field, and with it any object that is left empty. */
export function put(holder, [key, ...rest], value) {
  if (rest.length) {
    if (!isObject(holder[key]) && !Array.isArray(holder[key])) holder[key] = {};
    put(holder[key], rest, value);
    if (!Object.keys(holder[key]).length) delete holder[key];
  } else if (value === undefined) delete holder[key];
  else holder[key] = value;
}

/** The JSON Schema of the object at `keys`, among whose forms `kind` or `name` picks. */
export function schemaAt(schema, spec, keys) {
  const resolve = (form) => (form.$ref ? schema.$defs[form.$ref.split("/").pop()] : form);
  const tags = ({ properties: { kind, name } }) => (kind ?? name)?.enum ?? [(kind ?? name)?.const];
  let [about, value] = [schema, spec];
  for (const key of keys) {
    const field = about?.properties[key];
    value = value?.[key];
    const forms = (field?.anyOf ?? [field ?? {}]).map(resolve).filter((form) => form.properties);
    const given = String(value?.kind ?? value?.name).toLowerCase();
    about = forms.find((form) => tags(form).includes(given)) ?? forms[0];
  }
  return about;
}

/** A spec as it is, or a study's first member. */
export function firstSpec(draft) {
  if (!isObject(draft.vary)) return structuredClone(draft);
  const spec = structuredClone(draft.spec ?? {});
  for (const path of Object.keys(draft.vary).sort()) {
    if (typeof spec.method === "string") spec.method = { name: spec.method };
    const values = draft.vary[path];
    const first = typeof values === "string" ? parseInt(values) : structuredClone(values?.[0]);
    put(spec, path.split("."), first);
  }
  return spec;
}

function words(list, separator = ",") {
  return list
    .split(separator)
    .map((word) => word.trim())
    .filter(Boolean);
}

/** What is not understood here stays text, for the service to read or to explain. */
export function fromText(text, path) {
  const trimmed = text.trim();
  if (trimmed === "") return undefined;
  if (path === "name") return text;
  if (path === "initial.id" && !trimmed.startsWith("[")) return trimmed;
  if (WORD_LISTS.includes(path)) return words(text);
  try {
    return parseJson(text);
  } catch {
    if (NAMED_FORMULAS.includes(path)) return namedFormulas(trimmed) ?? text;
    if (/^\[[^{]*\]$/.test(trimmed)) return bareList(trimmed);
    // With no space after it, a comma may be a decimal one.
    return path.startsWith("grid.") && /, /.test(trimmed) ? words(trimmed, ", ") : text;
  }
}

/** As in "[[0, w/2], [w/2, max(a, b)]]". Only a comma outside all brackets parts two entries. */
function bareList(text) {
  if (!/^\[.*\]$/s.test(text)) return text.replace(/^"(.*)"$/s, "$1");
  const entries = [""];
  let depth = 0;
  for (const sign of text.slice(1, -1)) {
    depth += "([".includes(sign) - ")]".includes(sign);
    if (sign === "," && !depth) entries.push("");
    else entries[entries.length - 1] += sign;
  }
  return entries
    .map((entry) => entry.trim())
    .filter(Boolean)
    .map(bareList);
}

/** As in "a = 2, b: max(a, 1)". A comma parts two only if a name and its sign come next. */
function namedFormulas(text) {
  const bare = text.replace(/^\{|\}$/g, "").replaceAll('"', "");
  const items = words(bare, /,(?=\s*[^\s,()<>!=:]+\s*(?::|=(?!=))|\s*$)/);
  const pairs = items.map((item) => /^([^\s:=]+)\s*[:=]\s*(.+)$/.exec(item)?.slice(1) ?? []);
  const named = Object.fromEntries(pairs);
  const isClear =
    pairs.every((pair) => pair.length === 2) && Object.keys(named).length === pairs.length;
  return isClear ? named : null;
}

export function toText(value, path) {
  if (value === undefined || value === null) return "";
  if (Array.isArray(value) && WORD_LISTS.includes(path)) return value.join(", ");
  if (typeof value === "string") return value;
  if (typeof value === "number") return exactly(value);
  return JSON.stringify(value, null, 1)
    .replace(/([[{])\n *|\n *([\]}])/g, "$1$2")
    .replace(/\n */g, " ");
}
