// Numbers, codes and progress as people read them.

import { h } from "./dom.js";

const TITLES = {
  under_resolved: "The grid is too coarse",
  boundary_reached: "The field reached the edge of the box",
  not_periodic: "The problem does not join up across the box's edges",
  absorber_leaks: "The absorber gives waves back",
  coordinates_differ: "The grid stretches the uploaded field",
  few_samples: "Fewer samples came than you asked for",
  uniform_initial: "The initial field is the same everywhere",
  name_shadowed: "A parameter hides a variable",
  pulse_unresolved: "A pulse is briefer than the step",
  stiff: "One term forces very short steps",
  too_many_steps: "The job needs too many steps",
  time_limit: "The job needs too much time",
  energy_drift: "The energy drifted",
  tolerance_not_met: "The result is less accurate than you asked",
  unreliable_estimate: "The error estimate may be too low",
  check_failed: "A check gave no figure",
  diverged: "The solution blew up",
  invalid_initial: "The initial state cannot be used",
  invalid_equation: "The equation is not finite",
  not_converged: "No ground state was found",
  out_of_memory: "Memory ran out",
  storage_full: "The disk is too full",
  over_limit: "The service would refuse this job",
};

export const FIGURES = {
  error_estimate: "Estimated error from the steps",
  grid_error_estimate: "Estimated error from the grid",
  mass_error: "Mass error",
  energy_error: "Energy error",
  reversal_error: "Reversal error",
  reference_error: "Reference error",
  refinement_error: "Refinement error",
  mean_step: "Mean step",
  solve_seconds: "Seconds to solve",
};

export const isActive = (work) => ["queued", "running"].includes(work.status);

export function number(value, digits = 3) {
  if (typeof value !== "number") return value;
  const isPlain = value === 0 || (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e6);
  return isPlain ? String(Number(value.toPrecision(digits))) : value.toExponential(digits - 2);
}

export const exactly = (value) =>
  value && Math.abs(value) < 1e-3 ? value.toExponential() : String(value);

export function describe(value) {
  if (typeof value === "number") return exactly(value);
  if (value === null || typeof value !== "object") return String(value);
  if (Array.isArray(value)) return `[${value.map(describe).join(", ")}]`;
  const parts = Object.entries(value).map(([k, v]) => (k === "name" ? v : `${k}=${describe(v)}`));
  return parts.join(" ");
}

export const variedText = (values) =>
  Object.entries(values ?? {})
    .map(([path, value]) => `${path} = ${describe(value)}`)
    .join(", ");

export const dateText = (moment) =>
  new Date(moment).toLocaleString([], { dateStyle: "short", timeStyle: "short" });

export function duration(seconds) {
  if (seconds < 1) return "under 1 s";
  if (seconds < 100) return `${Math.round(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${number(seconds / 3600, 2)} h`;
}

export function bytes(count) {
  const power = Math.min(Math.floor(Math.log10(count) / 3), 4);
  return `${number(count / 1000 ** power)} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

export function notice({ code, message }, isError = false) {
  const title = TITLES[code] && h("strong", {}, `${TITLES[code]}. `);
  return h("p", { className: isError ? "notice error" : "notice" }, title, message);
}

export function noticesInBrief({ error, warnings }) {
  const words = [error, ...warnings].filter(Boolean).map(({ code }) => code.replaceAll("_", " "));
  return words.length > 0 && h("span", { className: "prose" }, `⚠ ${words.join(", ")}`);
}

export function progressText({ status, progress }) {
  const { stage, t, eta_seconds: left, fraction, queue_position: position } = progress;
  const done = fraction ? `${Math.floor(100 * fraction)}% done, ` : "";
  if (status === "queued") return `${done}number ${position} in the queue`;
  const stages = { ground_state: "finding the ground state", solve: `t = ${number(t, 4)}` };
  const doing = stage ? (stages[stage] ?? `${stage} check`) : "starting";
  return `${Math.floor(100 * fraction)}%, ${doing}${left ? `, ${duration(left)} left` : ""}`;
}
