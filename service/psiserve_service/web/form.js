// A form over a spec. It shows the common fields, and leaves any others in the spec as they are.

import { parseJson, post } from "./api.js";
import { h } from "./dom.js";
import { exactly } from "./words.js";

const TEXTS = ["name", "initial.id"];
const LIST = "Lists go in brackets, such as [256, 192].";

/** Each field is its label, and for a choice, the options. The first option is the default. */
function layout(methods) {
  return {
    Job: { name: ["Name"], tags: ["Tags"], parameters: ["Parameters"] },
    Grid: { "grid.points": ["Points"], "grid.length": ["Length"] },
    Equation: {
      "equation.contact": ["Contact"],
      "equation.potential": ["Potential"],
      "equation.local": ["Local term"],
      "equation.gravity.g": ["Gravity g"],
      "equation.gravity.boundary": ["Its boundary", ["", "open", "periodic"]],
      "equation.loss": ["Loss"],
      "equation.absorber.width": ["Absorber width"],
    },
    "Initial state": {
      "initial.kind": [
        "Kind",
        ["expression", "ground_state", "solitons", "random", "field", "job"],
      ],
      "initial.psi": ["ψ"],
      "initial.id": ["Id"],
      "initial.snapshot": ["Snapshot"],
      "initial.mass": ["Mass"],
      "initial.guess": ["Guess"],
      "initial.equation": ["Relax in"],
      "initial.solitons": ["Solitons"],
      "initial.power": ["Power"],
      "initial.seed": ["Seed"],
      "initial.density": ["Mean density"],
      "initial.cutoff": ["Cutoff"],
      "initial.imprint": ["Imprint"],
    },
    Run: {
      "time.start": ["Start time"],
      "time.end": ["End time"],
      "method.name": ["Method", methods],
      "method.tolerance": ["Tolerance"],
      "method.step": ["Step"],
      "output.snapshots": ["Snapshots"],
      checks: ["Checks"],
    },
  };
}

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

/** The JSON Schema of the object at `keys`, among whose forms `kind` or `name` picks. */
function schemaAt(schema, spec, keys) {
  const resolve = (form) => (form.$ref ? schema.$defs[form.$ref.split("/").pop()] : form);
  let [about, value] = [schema, spec];
  for (const key of keys) {
    const field = about?.properties[key];
    value = value?.[key];
    const forms = (field?.anyOf ?? [field ?? {}]).map(resolve).filter((form) => form.properties);
    const given = String(value?.kind ?? value?.name).toLowerCase();
    const tags = ({ properties: { kind, name } }) =>
      (kind ?? name)?.enum ?? [(kind ?? name)?.const];
    about = forms.find((form) => tags(form).includes(given)) ?? forms[0];
  }
  return about;
}

function fromText(text, path) {
  if (text.trim() === "") return undefined;
  if (TEXTS.includes(path)) return path === "name" ? text : text.trim();
  const words = (list) =>
    list
      .split(",")
      .map((word) => word.trim())
      .filter(Boolean);
  if (path === "tags" || path === "checks") return words(text);
  try {
    return parseJson(text);
  } catch {
    return /^\s*\[[^[{]*\]\s*$/.test(text) ? words(text.trim().slice(1, -1)) : text;
  }
}

function toText(value, path) {
  if (value === undefined || value === null) return "";
  if (Array.isArray(value) && (path === "tags" || path === "checks")) return value.join(", ");
  if (typeof value === "string") return value;
  if (typeof value === "number") return exactly(value);
  return JSON.stringify(value, null, 1)
    .replace(/([[{])\n *|\n *([\]}])/g, "$1$2")
    .replace(/\n */g, " ");
}

/** An object goes with its last field, and gravity with its coupling and boundary. */
function put(holder, [key, ...rest], value) {
  if (rest.length) {
    if (!isObject(holder[key])) holder[key] = {};
    put(holder[key], rest, value);
    const isOptional = (name) => ["solver", "strength"].includes(name);
    if (Object.keys(holder[key]).every(isOptional)) delete holder[key];
  } else if (value === undefined) delete holder[key];
  else holder[key] = value;
}

export function specForm(schema, methods, onEdit) {
  let spec = {};
  const fields = new Map();

  function edit(path, value) {
    const keys = path.split(".");
    put(spec, keys, value);
    if (keys.at(-1) === "boundary") delete spec.equation?.gravity?.solver;
    if (path === "initial.kind" || path === "method.name") {
      const { properties } = schemaAt(schema, spec, keys.slice(0, 1));
      const part = spec[keys[0]];
      for (const key of Object.keys(part))
        if (!properties[key] || key === "tolerance") delete part[key];
      show(spec);
    }
    onEdit();
  }

  function uploader(path, [target, wrap]) {
    async function onchange({ target: input }) {
      const [file] = input.files;
      try {
        if (!file) return;
        const query = new URLSearchParams({ name: file.name, variable: variable.value.trim() });
        const { id } = await post(`v1/fields?${query}`, file);
        edit(target, wrap(id));
        show(spec);
      } catch (error) {
        blame(fields.get(path), error.message);
        variable.hidden = !error.message.includes("?variable=");
      }
      input.value = "";
    }
    const variable = h("input", {
      hidden: true,
      placeholder: "variable, then the file again",
      "aria-label": "Variable",
    });
    const chooser = h("input", {
      type: "file",
      onchange,
      "aria-label": `Upload a file for ${path}`,
    });
    return h("div", { className: "faint" }, "or upload ", chooser, variable);
  }

  const uploads = {
    "equation.potential": ["equation.potential", (id) => ({ field: id })],
    "initial.id": ["initial.id", (id) => id],
  };

  function field(path, [label, options]) {
    const oninput = () => edit(path, fromText(input.value, path));
    const shared = { id: path, oninput, "aria-describedby": `${path}-problem ${path}-help` };
    const input = options
      ? h(
          "select",
          shared,
          options.map((option) => h("option", {}, option)),
        )
      : h("input", { ...shared, spellcheck: false, autocomplete: "off" });
    const help = h("small", { id: `${path}-help` });
    const problem = h("p", { id: `${path}-problem`, className: "problem" });
    const upload = uploads[path] && uploader(path, uploads[path]);
    const parts = [h("label", { htmlFor: path }, label), input, problem, upload];
    const row = h("div", { className: "field" }, parts);
    fields.set(path, { input, help, problem, upload, row, options });
    row.append(help);
    return row;
  }

  function show(next) {
    spec = next;
    if (typeof spec.method === "string") spec.method = { name: spec.method };
    for (const [path, { input, help, row, options, upload }] of fields) {
      const keys = path.split(".");
      const about = schemaAt(schema, spec, keys.slice(0, -1))?.properties[keys.at(-1)];
      const text = toText(
        keys.reduce((holder, key) => holder?.[key], spec),
        path,
      );
      row.hidden = !about;
      input.value = options ? text.toLowerCase() || options[0] : text;
      input.placeholder = toText(about?.default, path);
      help.textContent = `${about?.description ?? ""} ${keys[0] === "grid" ? LIST : ""}`;
      if (path === "initial.id") upload.hidden = spec.initial?.kind !== "field";
    }
  }

  function blame({ input, problem }, message) {
    problem.textContent = message;
    input.setAttribute("aria-invalid", Boolean(message));
  }

  /** Puts each error at its field, and returns those that have none. */
  function showErrors(errors) {
    const visible = [...fields].filter(([, { row }]) => !row.hidden).map(([path]) => path);
    const homeOf = (error) => visible.find((path) => `${error.path}.`.startsWith(`${path}.`));
    for (const [path, field] of fields) {
      const own = errors.filter((error) => homeOf(error) === path);
      const say = (error) => (error.path === path ? "" : `${error.path}: `) + error.message;
      blame(field, own.map(say).join("\n"));
    }
    return errors.filter((error) => !homeOf(error));
  }

  const groups = Object.entries(layout(methods)).map(([title, group]) =>
    h(
      "fieldset",
      {},
      h("legend", {}, title),
      Object.entries(group).map((entry) => field(...entry)),
    ),
  );
  return { groups, show, showErrors };
}
