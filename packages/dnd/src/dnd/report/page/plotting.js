// What the charts of every page have in common.

const byId = (id) => document.getElementById(id);
const pageStyle = getComputedStyle(document.documentElement);
const COLOURS = Object.fromEntries(
  ["left", "right", "measured-left", "measured-right", "total", "camera", "seat", "load", "backdrop", "faint", "line", "unreliable"].map((name) => [name, pageStyle.getPropertyValue(`--${name}`).trim()]),
);
const PLOT_CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const CHART_MARGIN = { l: 50, r: 14, t: 4, b: 22 };
const PERCENTS = Array.from({ length: 101 }, (_, percent) => percent);

function element(tag, className, parent, textContent = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent }));
}

function plotLayout(margin, xaxis, yaxis, more) {
  const axis = ({ title, ...rest }) => ({
    gridcolor: "#eef1f5", zerolinecolor: "#c9d0da", automargin: false, title: { text: title, font: { size: 11 }, standoff: 6 }, ...rest,
  });
  const font = { family: getComputedStyle(document.body).fontFamily, size: 10.5, color: COLOURS.faint };
  return { margin, font, xaxis: axis(xaxis), yaxis: axis(yaxis), showlegend: false, hovermode: false, ...more };
}

/** The area between two curves, as one closed outline for each stretch in which both are known. */
function bandTrace(x, low, high, colour, opacity = "2e") {
  const outline = { x: [], y: [] };
  for (let start = 0, stop = 0; start < x.length; start = ++stop) {
    while (Number.isFinite(low[stop] + high[stop])) stop++;
    if (stop === start) continue;
    const across = x.slice(start, stop);
    outline.x.push(...across, ...across.toReversed(), null);
    outline.y.push(...high.slice(start, stop), ...low.slice(start, stop).reverse(), null);
  }
  return { ...outline, mode: "none", fill: "toself", fillcolor: colour + opacity };
}

/** A mean cycle from 0 to 100%: a band of one deviation, and the mean. */
function cycleTraces(name, { mean, deviation }, colour, { dash = "solid", opacity } = {}) {
  const edge = (sign) => PERCENTS.map((percent) => mean[percent] + sign * deviation[percent]);
  return [bandTrace(PERCENTS, edge(-1), edge(1), colour, opacity), { name, mode: "lines", line: { color: colour, width: 1.8, dash }, x: PERCENTS, y: edge(0) }];
}
