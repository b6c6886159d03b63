// Draws what the service has reduced. No text of a user's goes in here, for Plotly reads markup.

import { h } from "./dom.js";

const { PI, cos, log10, max } = Math;
const PHASE_TICKS = { tickvals: [-PI, 0, PI], ticktext: ["−π", "0", "π"] };
const DENSITY = "density |ψ|²";
const LOG_DECADES = 6;

const scaleOf = (colours) => colours.map((colour, n) => [n / (colours.length - 1), colour]);
const GLOW = scaleOf(["#000004", "#420a68", "#932667", "#dd513a", "#fca50a", "#fcffa4"]);
// Light at ±π and dark at 0, through blue below and red above.
const CYCLE = scaleOf(
  Array.from({ length: 25 }, (_, n) => {
    const channel = (shift) => Math.round(128 + 100 * cos((n * PI) / 12 + shift));
    return `rgb(${channel(0.75)},${channel(0)},${channel(-0.75)})`;
  }),
);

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

async function draw(grid, plots) {
  const Plotly = await plotly();
  if (!grid.isConnected) return;
  const isRearranged = grid.children.length !== plots.length;
  if (isRearranged) resize(grid, 0);
  resize(grid, plots.length);
  const modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
  for (const [n, { data, layout, label }] of plots.entries()) {
    grid.children[n].setAttribute("aria-label", label);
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

function numbers({ doubles }) {
  const text = atob(doubles);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Float64Array(bytes.buffer);
}

function axis(text, more = {}) {
  const frame = { showline: true, mirror: true, linecolor: "#9aa2b1", zeroline: false };
  const ticks = { ticks: "outside", exponentformat: "power", automargin: true };
  return { title: { text, standoff: 6 }, ...frame, ...ticks, ...more };
}

function lines(curves, across, up, yaxis = {}, style = {}) {
  const data = Object.entries(curves).map(([name, [x, y]]) => ({
    ...{ name, x: numbers(x), y: numbers(y), mode: "lines", line: { width: 1.5 } },
    ...style,
  }));
  const layout = { xaxis: axis(across), yaxis: axis(up, yaxis) };
  return { data, layout, label: `${up} against ${across}` };
}

function plane(panel, values, quantity, { colorbar, ...style }) {
  const [[across, x], [up, y]] = Object.entries(panel.axes).map(([name, at]) => [
    name,
    numbers(at),
  ]);
  const z = Array.from(x, (_, i) => values.subarray(i * y.length, (i + 1) * y.length));
  const bar = { thickness: 12, xpad: 4, exponentformat: "power", ...colorbar };
  const ratio = (x.at(-1) - x[0]) / (y.at(-1) - y[0]);
  const fixed = { constrain: "domain", showgrid: false };
  const toScale = max(ratio, 1 / ratio) <= 3 && { scaleanchor: "x" };
  const label = [quantity, panel.title].filter(Boolean).join(", ");
  return {
    data: [{ type: "heatmap", x, y, z, transpose: true, colorbar: bar, name: "", ...style }],
    layout: {
      title: { text: label, font: { size: 13 }, y: 0.93 },
      xaxis: axis(across, fixed),
      yaxis: axis(up, { ...fixed, ...toScale }),
    },
    label,
  };
}

const peakOf = (panel) => numbers(panel.density).reduce((a, b) => max(a, b), 0) || 1;

function densityPlot(panel, peak, isLog) {
  if (!panel.axes.y && !panel.axes.z) {
    const top = log10(peak) + 0.3;
    const scale = isLog
      ? { type: "log", range: [top - 2 * LOG_DECADES, top] }
      : { rangemode: "tozero" };
    return lines({ density: [panel.axes.x, panel.density] }, "x", DENSITY, scale);
  }
  const [values, quantity] = [numbers(panel.density), panel.phase ? DENSITY : "∫|ψ|² dz"];
  if (!isLog) return plane(panel, values, quantity, { colorscale: GLOW, zmin: 0, zmax: peak });
  const [zmin, zmax] = [log10(peak) - LOG_DECADES, log10(peak)];
  const logs = values.map((value) => max(log10(value), zmin));
  return plane(panel, logs, `log₁₀ ${quantity}`, { colorscale: GLOW, zmin, zmax });
}

function phasePlot(panel) {
  if (panel.phase.shape.length === 1) {
    const dots = { mode: "markers", marker: { size: 3 } };
    const scale = { ...PHASE_TICKS, range: [-3.4, 3.4] };
    const plot = lines({ phase: [panel.axes.x, panel.phase] }, "x", "phase", scale, dots);
    plot.layout.xaxis.range = [plot.data[0].x[0], plot.data[0].x.at(-1)];
    return plot;
  }
  const style = { colorscale: CYCLE, zmin: -PI, zmax: PI, colorbar: PHASE_TICKS };
  return plane(panel, numbers(panel.phase), "phase", style);
}

export function drawView(grid, view, isLog) {
  if (!view) return draw(grid, []);
  const slices = view.panels.filter((panel) => panel.phase);
  const peak = max(...slices.map(peakOf));
  const spectra = Object.entries(view.spectra).map(([name, curve]) => [`along ${name}`, curve]);
  return draw(grid, [
    ...view.panels.map((panel) => densityPlot(panel, panel.phase ? peak : peakOf(panel), isLog)),
    ...slices.map(phasePlot),
    lines(Object.fromEntries(spectra), "wave number |k|", "share of the mass", { type: "log" }),
  ]);
}

export function drawCharts(grid, charts) {
  const scale = (chart) => (chart.is_log ? { type: "log" } : {});
  return draw(
    grid,
    charts.map((chart) => lines(chart.curves, "time", chart.label, scale(chart))),
  );
}
