// Draws a snapshot: its density over the potential and the loss, its phase and its spectrum.

import { GLOW, axis, draw, lines, numbers, plane, scaleOf, surface } from "./plots.js";

const { PI, cos, log10, max, min } = Math;
const PHASE_TICKS = { tickvals: [-PI, 0, PI], ticktext: ["−π", "0", "π"] };
const DENSITY = "density |ψ|²";
const LOG_DECADES = 6;
const LOSS = "31,181,168";
// Light at ±π and dark at 0, through blue below and red above.
const CYCLE = scaleOf(
  Array.from({ length: 25 }, (_, n) => {
    const channel = (shift) => Math.round(128 + 100 * cos((n * PI) / 12 + shift));
    return `rgb(${channel(0.75)},${channel(0)},${channel(-0.75)})`;
  }),
);

const extremes = (values) => [min, max].map((pick) => values.reduce((a, b) => pick(a, b)));
const peakOf = (panel) => extremes(numbers(panel.density))[1] || 1;
const named = (quantity, { component }) => (component ? `${quantity} of ${component}` : quantity);
const titled = (quantity, panel) =>
  [named(quantity, panel), panel.title].filter(Boolean).join(", ");

/** The potential has an axis of its own, and the loss is only a shape. */
function addLineBackdrop({ data, layout }, { backdrop }) {
  for (const [name, given] of Object.entries(backdrop)) {
    const [y, isLoss] = [numbers(given), name === "loss"];
    const [[low, high], n] = [extremes(y), isLoss ? 3 : 2];
    const fillcolor = isLoss ? `rgba(${LOSS},0.2)` : "rgba(128,128,128,0.22)";
    const [x, closed] = [data[0].x, { fill: "toself", fillcolor, mode: "none", yaxis: `y${n}` }];
    const floor = isLoss ? 0 : low;
    data.push({ name, x: [x[0], ...x, x.at(-1)], y: [floor, ...y, floor], ...closed });
    const range = [floor, high + 0.05 * (high - floor)];
    const beside = { overlaying: "y", side: "right", showgrid: false, mirror: false, range };
    layout[`yaxis${n}`] = axis(name, {
      ...beside,
      tickmode: "auto",
      visible: !isLoss,
      color: "#596273",
    });
  }
}

/** Faint contours of the potential, and a dashed one where the loss sets in. */
function addPlaneBackdrop({ data }, { axes, backdrop }) {
  for (const [name, given] of Object.entries(backdrop)) {
    const [values, isLoss] = [numbers(given), name === "loss"];
    const [low, high] = extremes(values);
    // Even steps of the root put more lines near the bottom, where the field is.
    const roots = values.map((value) => ((value - low) / (high - low)) ** 0.5);
    const levels = isLoss ? { start: 0.1, end: 0.5, size: 1 } : { start: 0.14, end: 1, size: 0.2 };
    const color = isLoss ? `rgba(${LOSS},0.9)` : "rgba(255,255,255,0.45)";
    data.push({
      ...surface(axes, roots),
      ...{ type: "contour", name, hoverinfo: "skip", showscale: false, autocontour: false },
      showlegend: false,
      contours: { coloring: "none", ...levels },
      line: { color, width: 1, dash: isLoss ? "dash" : "solid" },
    });
  }
}

function densityPlot(panel, peak, isLog) {
  if (!panel.axes.y && !panel.axes.z) {
    const top = log10(peak) + 0.3;
    const range = isLog ? [top - 2 * LOG_DECADES, top] : [0, 1.05 * peak];
    const scale = { type: isLog ? "log" : "linear", range };
    const plot = lines(
      { density: [panel.axes.x, panel.density] },
      "x",
      named(DENSITY, panel),
      scale,
    );
    addLineBackdrop(plot, panel);
    return plot;
  }
  const [values, quantity] = [numbers(panel.density), panel.phase ? DENSITY : "∫|ψ|² dz"];
  const [zmin, zmax] = isLog ? [log10(peak) - LOG_DECADES, log10(peak)] : [0, peak];
  const shown = isLog ? values.map((value) => max(log10(value), zmin)) : values;
  const label = titled(isLog ? `log₁₀ ${quantity}` : quantity, panel);
  const plot = plane(panel.axes, shown, label, { colorscale: GLOW, zmin, zmax });
  addPlaneBackdrop(plot, panel);
  return plot;
}

function phasePlot(panel) {
  if (panel.phase.shape.length === 1) {
    const dots = { mode: "markers", marker: { size: 3 } };
    const scale = { ...PHASE_TICKS, range: [-3.4, 3.4] };
    const plot = lines(
      { phase: [panel.axes.x, panel.phase] },
      "x",
      named("phase", panel),
      scale,
      dots,
    );
    plot.layout.xaxis.range = [plot.data[0].x[0], plot.data[0].x.at(-1)];
    return plot;
  }
  const style = { colorscale: CYCLE, zmin: -PI, zmax: PI, colorbar: PHASE_TICKS };
  return plane(panel.axes, numbers(panel.phase), titled("phase", panel), style);
}

function plotsOf(view, isLog) {
  const panels = view.panels.map((panel) => ({ ...panel, component: view.component }));
  const slices = panels.filter((panel) => panel.phase);
  const peak = max(...slices.map(peakOf));
  const spectra = Object.entries(view.spectra).map(([name, curve]) => [`along ${name}`, curve]);
  return [
    ...panels.map((panel) => densityPlot(panel, panel.phase ? peak : peakOf(panel), isLog)),
    ...slices.map(phasePlot),
    lines(Object.fromEntries(spectra), "wave number |k|", named("share of the mass", view), {
      type: "log",
    }),
  ];
}

/** There is a view for each component. */
export const drawViews = (grid, views, isLog) =>
  draw(
    grid,
    views.flatMap((view) => plotsOf(view, isLog).map((plot) => ({ ...plot, units: view.units }))),
  );
