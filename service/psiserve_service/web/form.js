// A form over a spec. It shows the common fields, and leaves any others in the spec as they are.

import { h } from "./dom.js";
import { fromText, put, schemaAt, toText, valueAt } from "./spec.js";
import { uploader } from "./upload.js";

const KINDS = ["expression", "ground_state", "solitons", "random", "field", "job"];
// These mean the same under every kind or method that has them.
const CARRIED = ["mass", "imprint", "step"];
const UPLOADS = { "equation.potential": (id) => ({ field: id }), "initial.id": (id) => id };

/** Each field is its label, and for a choice, the options. The first option is the default. */
function layout(methods) {
  return {
    Job: { name: ["Name"], tags: ["Tags"], parameters: ["Parameters"] },
    "Physical units": {
      "units.length": ["Unit of distance"],
      "units.time": ["Unit of duration"],
      "units.particle": ["Particle"],
    },
    Grid: {
      "grid.points": ["Points"],
      "grid.length": ["Length"],
      "grid.boundary": ["Edges"],
    },
    Equation: {
      components: ["Components"],
      "equation.contact": ["Contact"],
      "equation.potential": ["Potential"],
      "equation.local": ["Local term"],
      "equation.gravity.g": ["Gravity g"],
      "equation.gravity.boundary": ["Its boundary", ["", "open", "periodic"]],
      "equation.gravity.solver": ["Its solver", ["", "spectral", "hockney"]],
      "equation.gravity.masses": ["Its masses"],
      "equation.loss": ["Loss"],
      "equation.absorber.width": ["Absorber width"],
      "equation.absorber.strength": ["Its strength"],
    },
    "Further terms": {
      "equation.extra": ["Your own term"],
      "equation.dispersion": ["Dispersion"],
      "equation.coupling": ["Coupling"],
      "equation.exchange": ["Spin exchange"],
      "equation.rotation": ["Rotation"],
      "equation.kernel": ["Kernel"],
      "equation.steepening": ["Steepening"],
      "equation.dipolar.strength": ["Dipolar strength"],
      "equation.dipolar.direction": ["Their direction"],
      "equation.dipolar.thickness": ["Layer thickness"],
    },
    Surroundings: {
      "equation.gain": ["Gain"],
      "equation.drive": ["Drive"],
      "equation.damping.rate": ["Damping"],
      "equation.damping.chemical_potential": ["Its μ"],
      "equation.noise.additive": ["Noise in the field"],
      "equation.noise.potential": ["Noise in V"],
      seed: ["Seed of the noise"],
    },
    "Initial state": {
      "initial.kind": ["Kind", KINDS],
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
      "initial.noise": ["Quanta of noise"],
    },
    Run: {
      "time.start": ["Start time"],
      "time.end": ["End time"],
      "method.name": ["Method", methods],
      "method.tolerance": ["Tolerance"],
      "method.step": ["Step"],
      "output.snapshots": ["Snapshots"],
      "output.samples": ["Samples"],
      "output.measure": ["Measures"],
      checks: ["Checks"],
    },
  };
}

export function specForm(schema, methods, onEdit) {
  let [spec, varied, setAside] = [{}, [], {}];
  const fields = new Map();

  /** What was entered for a kind or a method comes back with it. */
  function choose(path, tag) {
    const [part, key] = path.split(".");
    const before = spec[part] ?? {};
    setAside[String(before[key] ?? fields.get(path).options[0]).toLowerCase()] = before;
    spec[part] = setAside[tag] ?? { [key]: tag };
    const { properties } = schemaAt(schema, spec, [part]);
    for (const name of setAside[tag] ? [] : CARRIED) {
      if (properties[name] && name in before) spec[part][name] = before[name];
    }
    refresh();
  }

  function field(path, [label, options]) {
    function oninput() {
      if (path === "initial.kind" || path === "method.name") choose(path, input.value);
      else put(spec, path.split("."), fromText(input.value, path));
      onEdit();
    }
    function onUpload(id) {
      put(spec, path.split("."), UPLOADS[path](id));
      refresh();
      onEdit();
    }
    const shared = { id: path, oninput, "aria-describedby": `${path}-problem ${path}-help` };
    const items = options?.map((option) => h("option", {}, option));
    const input = items
      ? h("select", shared, items)
      : h("input", { ...shared, spellcheck: false, autocomplete: "off" });
    const help = h("small", { id: `${path}-help` });
    const problem = h("p", { id: `${path}-problem`, className: "problem" });
    const upload = UPLOADS[path] && uploader(path, onUpload);
    const parts = [h("label", { htmlFor: path }, label), input, problem, upload, help];
    const row = h("div", { className: "field" }, parts);
    fields.set(path, { input, help, problem, upload, row, options });
    return row;
  }

  function refresh() {
    for (const [path, { input, help, row, options, upload }] of fields) {
      const keys = path.split(".");
      const about = schemaAt(schema, spec, keys.slice(0, -1))?.properties[keys.at(-1)];
      const isVaried = varied.some((key) => `${path}.`.startsWith(`${key}.`));
      const text = isVaried ? "" : toText(valueAt(spec, keys), path);
      const isResumed = path === "time.start" && spec.initial?.kind === "job";
      row.hidden = !about;
      input.disabled = isVaried;
      input.value = options && !isVaried ? text.toLowerCase() || options[0] : text;
      input.placeholder = isVaried
        ? "varied"
        : isResumed
          ? "the snapshot's"
          : toText(about?.default, path);
      help.textContent = about?.description ?? "";
      if (path === "initial.id") upload.hidden = spec.initial?.kind !== "field";
    }
  }

  /** `paths` are those that a study varies. */
  function show(next, paths) {
    [spec, varied, setAside] = [next, paths, {}];
    if (typeof spec.method === "string") spec.method = { name: spec.method };
    refresh();
  }

  /** Puts each error at its field, and returns those that have none. */
  function showErrors(errors) {
    const open = [...fields].filter(([, { row, input }]) => !row.hidden && !input.disabled);
    const homeOf = (error) => open.find(([path]) => `${error.path}.`.startsWith(`${path}.`))?.[0];
    for (const [path, { input, problem }] of fields) {
      const own = errors.filter((error) => homeOf(error) === path);
      const say = (error) => (error.path === path ? "" : `${error.path}: `) + error.message;
      problem.textContent = own.map(say).join("\n");
      input.setAttribute("aria-invalid", own.length > 0);
    }
    return errors.filter((error) => !homeOf(error));
  }

  function group([title, members]) {
    const rows = Object.entries(members).map((entry) => field(...entry));
    return h("fieldset", {}, h("legend", {}, title), rows);
  }

  return { node: h("div", {}, Object.entries(layout(methods)).map(group)), show, showErrors };
}
