// Draws curves and maps that the service has reduced.

import { h } from "./dom.js";

const { log10, max } = Math;

export const scaleOf = (colours) => colours.map((colour, n) => [n / (colours.length - 1), colour]);
export const GLOW = scaleOf(["#000004", "#420a68", "#932667", "#dd513a", "#fca50a", "#fcffa4"]);

let loading = null;

/** It is large, so only the views that draw wait for it. */
function plotly() {
  loading ??= new Promise((onload, onerror) => {
    document.head.append(h("script", { src: "static/plotly.js", onload, onerror }));
  });
  return loading.then(() => window.Plotly);
}

export function plotGrid(signal) {
  const grid = h("div", { className: "plots" });
  signal.addEventListener("abort", () => resize(grid, 0));
  return grid;
}

function resize(grid, count) {
  while (grid.children.length > count) {
    window.Plotly.purge(grid.lastChild);
    grid.lastChild.remove();
  }
  while (grid.children.length < count) grid.append(h("div", { role: "img" }));
}

export async function draw(grid, plots) {
  const Plotly = await plotly();
  if (!grid.isConnected) return;
  const isRearranged = grid.children.length !== plots.length;
  if (isRearranged) resize(grid, 0);
  resize(grid, plots.length);
  const modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  for (const [n, { data, layout, label, units }] of plots.entries()) {
    for (const { title } of [layout, ...Object.values(layout)]) {
      if (title && units) title.text = withUnit(title.text, units);
    }
    grid.children[n].setAttribute("aria-label", label);
    grid.children[n].classList.toggle("to-scale", Boolean(layout.yaxis.scaleanchor));
    const whole = {
      margin: { l: 58, r: 12, t: 44, b: 44 },
      font: { family: "system-ui, sans-serif", size: 12 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", bgcolor: "rgba(0,0,0,0)" },
      uirevision: label,
      ...layout,
    };
    const options = { responsive: true, displaylogo: false, modeBarButtons };
    await Plotly.react(grid.children[n], data, whole, options);
  }
}

/** It finds the quantity in a label as present/labels.py does. */
function withUnit(label, units) {
  const [, head, modulus, name, component, tail] = label.match(
    /^((?:log₁₀ )?(?:\|(\w+)\||(.*?)))((?: of \w+)?)((?:, .*)?)$/s,
  );
  const quantity = modulus ?? name;
  return Object.hasOwn(units, quantity) ? `${head}${component} (${units[quantity]})${tail}` : label;
}

export function numbers({ doubles }) {
  const text = atob(doubles);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Float64Array(bytes.buffer);
}

/** Plotly reads markup, and labels can be a user's text. */
function plain(text) {
  const short = text.length > 60 ? `${text.slice(0, 59)}…` : text;
  return short.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`);
}

export function axis(text, more = {}) {
  const frame = { showline: true, mirror: true, linecolor: "#9aa2b1", zeroline: false };
  const ticks = { ticks: "outside", exponentformat: "power", automargin: true };
  return { title: { text: plain(text), standoff: 6 }, ...frame, ...ticks, ...more };
}

export function lines(curves, across, up, yaxis = {}, style = {}) {
  const data = Object.entries(curves).map(([name, [x, y]]) => ({
    ...{ name: plain(name), x: numbers(x), y: numbers(y), mode: "lines", line: { width: 1.5 } },
    ...style,
  }));
  const layout = { xaxis: axis(across), yaxis: axis(up, yaxis) };
  return { data, layout, label: `${up} against ${across}` };
}

/** A trace of `values`, which are indexed like the two `axes`. */
export function surface(axes, values) {
  const [x, y] = Object.values(axes).map(numbers);
  const z = Array.from(x, (_, i) => values.subarray(i * y.length, (i + 1) * y.length));
  return { x, y, z, transpose: true, name: "" };
}

export function plane(axes, values, label, { colorbar, ...style }, isToScale = true) {
  const [[across, up], trace] = [Object.keys(axes), surface(axes, values)];
  const bar = { thickness: 12, xpad: 4, exponentformat: "power", ...colorbar };
  const ratio = (trace.x.at(-1) - trace.x[0]) / (trace.y.at(-1) - trace.y[0]);
  const fixed = { constrain: "domain", showgrid: false };
  const toScale = isToScale && max(ratio, 1 / ratio) <= 3 && { scaleanchor: "x" };
  return {
    data: [{ type: "heatmap", ...trace, colorbar: bar, ...style }],
    layout: {
      title: { text: label, font: { size: 13 }, y: 0.93 },
      xaxis: axis(across, fixed),
      yaxis: axis(up, { ...fixed, ...toScale }),
    },
    label: isToScale ? label : `${label} against ${across} and ${up}`,
  };
}

function chart(given) {
  const { label, curves, across, limits, is_log: isLog, has_marks: hasMarks, words } = given;
  const scale = { ...(isLog && { type: "log" }) };
  if (limits) scale.range = isLog ? limits.map(log10) : limits;
  const mode = words.length ? "markers" : hasMarks ? "lines+markers" : "lines";
  const plot = lines(curves, across, label, scale, { mode });
  const ticks = { tickvals: [...words.keys()], ticktext: words.map(plain) };
  if (words.length) Object.assign(plot.layout.xaxis, ticks);
  for (const [n, errors] of Object.values(given.errors).entries()) {
    plot.data[n].error_y = { array: numbers(errors), thickness: hasMarks ? 1.5 : 0.5, width: 0 };
  }
  return { ...plot, units: given.units };
}

function map({ label, axes, values, limits, is_to_scale: isToScale, units }) {
  const style = { colorscale: GLOW, ...(limits && { zmin: limits[0], zmax: limits[1] }) };
  return { ...plane(axes, numbers(values), label, style, isToScale), units };
}

export const drawPlots = (grid, plots) =>
  draw(
    grid,
    plots.map((plot) => (plot.curves ? chart(plot) : map(plot))),
  );

/** Each job has one colour throughout, and is named even where it is alone. */
export function drawJobs(grid, charts) {
  const plots = charts.map(chart);
  const names = [...new Set(plots.flatMap(({ data }) => data.map(({ name }) => name)))];
  for (const { data, layout } of plots) {
    layout.showlegend = true;
    for (const trace of data) {
      const hue = 215 + (330 * names.indexOf(trace.name)) / names.length;
      trace.line = { ...trace.line, color: `hsl(${hue % 360},70%,42%)` };
    }
  }
  return draw(grid, plots);
}
