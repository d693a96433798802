// The charts. Plotly draws them once for each window of time; the cursor is a plain element that moves above them.

const WINDOW_S = 10;
const MOST_POINTS = 1500;
const PLOT_CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const CHART_MARGIN = { l: 50, r: 14, t: 4, b: 22 };

// The reliable frames, where they are most, so that one wild stretch does not flatten the rest.
const SETS_SCALE = new Uint8Array(motion.frames).fill(1);
for (const [start, stop] of motion.unreliable) SETS_SCALE.fill(0, start, stop);
if (SETS_SCALE.reduce((sum, count) => sum + count, 0) < motion.frames / 2) SETS_SCALE.fill(1);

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

/** The frames from `first` to `last` that outline a curve: the lowest and highest of each group, so that peaks survive. */
function outline(values, first, last) {
  const frames = [], group = Math.ceil((2 * (last - first + 1)) / MOST_POINTS);
  for (let start = first; start <= last; start += group) {
    let low = start, high = start;
    for (let frame = start + 1; frame <= Math.min(start + group - 1, last); frame++) {
      if (values[frame] < values[low]) low = frame;
      if (!(values[frame] <= values[high])) high = frame;
    }
    frames.push(...(low === high ? [low] : [Math.min(low, high), Math.max(low, high)]));
  }
  return frames;
}

class Chart {
  constructor({ title, unit, curves, least_span: leastSpan, mark }) {
    const panel = element("section", "panel chart", byId("charts")), heading = element("h2", "", panel, title);
    const frame = element("div", "frame", panel);
    Object.assign(this, { unit, mark, leastSpan, plot: element("div", "plot", frame) });
    this.cursors = [0, 1].map(() => element("i", "cursor", frame));
    this.curves = Object.entries(unpackAll(curves)).map(([name, values]) => ({ name, values, reading: element("span", name, heading) }));
    this.strideCurves = this.curves.filter(({ name }) => name !== "total" || this.curves.length === 1);
    this.range = this.rangeOf(this.curves.map(({ values }) => values.filter((_, frame) => SETS_SCALE[frame])));
  }

  rangeOf(curves) {
    let low = 0, high = this.mark ?? 0;
    for (const values of curves) {
      for (const value of values) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    const missing = Math.max(0, this.leastSpan - (high - low)), below = low < 0 ? missing / 2 : 0, pad = 0.06 * (high - low + missing);
    return [low - below - pad, high + missing - below + pad];
  }

  plotWindow([from, to]) {
    const first = Math.max(0, Math.floor(from * motion.fps)), last = Math.min(lastFrame, Math.ceil(to * motion.fps));
    const traces = this.curves.toReversed().map(({ name, values }) => {
      const frames = outline(values, first, last), isBackdrop = name === "total" && this.curves.length > 1;
      const line = { color: isBackdrop ? "#aab3c0" : COLOURS[name], width: isBackdrop ? 1.1 : 1.6 };
      return { name, mode: "lines", line, x: frames.map((frame) => frame / motion.fps), y: frames.map((frame) => values[frame]) };
    });
    const stretches = motion.unreliable.filter(([start, stop]) => stop > first && start <= last).map((ends) => ends.map((end) => (end - 0.5) / motion.fps));
    const path = stretches.map(([start, stop]) => `M${start},0L${stop},0L${stop},1L${start},1Z`).join("");
    const shapes = path ? [{ name: "unreliable", type: "path", path, yref: "paper", fillcolor: COLOURS.unreliable, line: { width: 0 }, layer: "below" }] : [];
    return this.render(traces, { range: [from, to], ticksuffix: " s" }, this.range, shapes);
  }

  plotStride() {
    const traces = this.strideCurves.toReversed().flatMap(strideTraces);
    return this.render(traces, { range: [0, 100], ticksuffix: "%", fixedrange: true }, this.rangeOf(traces.map(({ y }) => y)), []);
  }

  render(traces, across, range, shapes) {
    if (this.mark) shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: this.mark, y1: this.mark, line: { color: COLOURS.faint, width: 1, dash: "dot" } });
    this.width = this.plot.clientWidth;
    const xaxis = { ...across, zeroline: false, nticks: Math.ceil(this.width / 55), tickangle: 0 };
    const yaxis = { range: [...range], title: this.unit, fixedrange: true, nticks: 5 };
    return Plotly.react(this.plot, traces, plotLayout(CHART_MARGIN, xaxis, yaxis, { shapes, width: this.width, height: this.plot.clientHeight }), PLOT_CONFIG);
  }

  /** How far across the window a pointer is, from 0 to 1. */
  shareAt({ clientX }) {
    const { left, width } = this.plot.getBoundingClientRect();
    return clamp((clientX - left - CHART_MARGIN.l) / (width - CHART_MARGIN.l - CHART_MARGIN.r), 0, 1);
  }

  /** `cursors` holds one or two: each has a colour, and its share of the way across, or null to hide it. */
  draw(frame, cursors) {
    this.cursors.forEach((line, index) => {
      const { share = null, colour = "" } = cursors[index] ?? {};
      line.hidden = share === null;
      line.style.background = colour;
      line.style.transform = `translateX(${CHART_MARGIN.l + share * (this.width - CHART_MARGIN.l - CHART_MARGIN.r)}px)`;
    });
    for (const { name, values, reading } of this.curves) {
      const label = { left: "L ", right: "R ", total: this.curves.length > 1 ? "Sum " : "" }[name];
      reading.textContent = label + (Number.isNaN(values[frame]) ? "–" : String(Math.round(values[frame])).replace("-", "−"));
    }
  }
}

/** All the charts over time, on one window that turns like a page when the cursor leaves it. */
class Charts {
  constructor(seek) {
    Object.assign(this, { seek, charts: motion.charts.map((chart) => new Chart(chart)), showsStride: false });
    this.show([0, duration <= 1.5 * WINDOW_S ? duration : WINDOW_S]);
    for (const chart of this.charts) this.listen(chart);
    const button = byId("mean-stride"), { left, right } = motion.strides;
    button.hidden = !hasStrides;
    button.title = `Mean and standard deviation of ${left.length} left and ${right.length} right strides, from landing to landing`;
    button.onclick = () => {
      this.showsStride = !this.showsStride;
      button.setAttribute("aria-pressed", this.showsStride);
      this.show();
      this.draw(this.frame, false);
    };
  }

  listen(chart) {
    const timeAt = (event) => this.window[0] + chart.shareAt(event) * (this.window[1] - this.window[0]);
    chart.plot.addEventListener("click", (event) => this.showsStride || this.seek(timeAt(event) * motion.fps));
    chart.plot.on("plotly_doubleclick", () => this.showsStride || this.zoom([0, duration]));
    chart.plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && this.zoom(chart.plot.layout.xaxis.range));
  }

  zoom([from, to]) {
    this.show([Math.max(from, 0), clamp(to, from + 3 / motion.fps, duration)]);
    this.seek(clamp(this.frame, Math.ceil(this.window[0] * motion.fps), Math.floor(this.window[1] * motion.fps)));
  }

  show(window = this.window) {
    const [from, to] = (this.window = window), percent = (seconds) => `${(100 * seconds) / duration}%`;
    for (const chart of this.charts) this.showsStride ? chart.plotStride() : chart.plotWindow(window);
    Object.assign(byId("window").style, { left: percent(from), width: percent(to - from) });
    byId("window").hidden = this.showsStride || to - from >= duration;
  }

  /** While the user drags, turning the page waits for a pause, which keeps the body moving smoothly. */
  draw(frame, isScrubbing) {
    const time = frame / motion.fps, span = this.window[1] - this.window[0];
    const isOutside = () => time < this.window[0] - 1e-6 || time > this.window[1] + 1e-6;
    this.frame = frame;
    clearTimeout(this.pending);
    if (this.showsStride) {
      for (const chart of this.charts) chart.draw(frame, chart.strideCurves.map(({ name }) => ({ share: stridePhase(name, frame), colour: COLOURS[name] })));
      return;
    }
    if (isOutside() && isScrubbing) {
      this.pending = setTimeout(() => this.draw(frame, false), 120);
    } else if (isOutside()) {
      const from = clamp(time - 0.1 * span, 0, duration - span);
      this.show([from, from + span]);
    }
    for (const chart of this.charts) chart.draw(frame, [{ share: isOutside() ? null : (time - this.window[0]) / span }]);
  }
}
