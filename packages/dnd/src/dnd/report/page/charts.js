// The charts. Plotly draws them once for each window of time; the cursor is a plain element that moves above them.

const WINDOW_S = 10;
const MOST_POINTS = 1500;
const PLOT_CONFIG = { displayModeBar: false, doubleClick: false, showTips: false };
const CHART_MARGIN = { l: 54, r: 14, t: 4, b: 22 };
const PATH_MARGIN = { l: 48, r: 12, t: 6, b: 38 };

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
  constructor({ title, axis, curves, least_span: leastSpan, mark }) {
    const panel = element("section", "panel chart", byId("charts")), heading = element("h2", "", panel, title);
    const frame = element("div", "frame", panel);
    Object.assign(this, { axis, mark, plot: element("div", "plot", frame), cursor: element("i", "cursor", frame) });
    this.curves = Object.entries(unpackAll(curves)).map(([name, values]) => ({ name, values, reading: element("span", name, heading) }));
    this.range = this.valueRange(leastSpan);
  }

  /** Fits the reliable frames where there are any, so that one wild stretch does not flatten the rest. */
  valueRange(leastSpan) {
    const counts = new Uint8Array(motion.frames).fill(1);
    for (const [start, stop] of motion.unreliable) counts.fill(0, start, stop);
    if (counts.reduce((sum, count) => sum + count, 0) < motion.frames / 2) counts.fill(1);
    let low = 0, high = this.mark ?? 0;
    for (const { values } of this.curves) {
      values.forEach((value, frame) => {
        if (counts[frame] && value < low) low = value;
        if (counts[frame] && value > high) high = value;
      });
    }
    const missing = Math.max(0, leastSpan - (high - low)), below = low < 0 ? missing / 2 : 0, pad = 0.06 * (high - low + missing);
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
    if (this.mark) shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: this.mark, y1: this.mark, line: { color: COLOURS.faint, width: 1, dash: "dot" } });
    const xaxis = { range: [from, to], ticksuffix: " s", zeroline: false, nticks: 7, tickangle: 0 };
    const yaxis = { range: [...this.range], title: this.axis, fixedrange: true, nticks: 5 };
    this.width = this.plot.clientWidth;
    return Plotly.react(this.plot, traces, plotLayout(CHART_MARGIN, xaxis, yaxis, { shapes, width: this.width, height: this.plot.clientHeight }), PLOT_CONFIG);
  }

  /** How far across the window a pointer is, from 0 to 1. */
  shareAt({ clientX }) {
    const { left, width } = this.plot.getBoundingClientRect();
    return clamp((clientX - left - CHART_MARGIN.l) / (width - CHART_MARGIN.l - CHART_MARGIN.r), 0, 1);
  }

  draw(frame, share) {
    this.cursor.style.transform = `translateX(${CHART_MARGIN.l + share * (this.width - CHART_MARGIN.l - CHART_MARGIN.r)}px)`;
    for (const { name, values, reading } of this.curves) {
      const label = { left: "L ", right: "R ", total: this.curves.length > 1 ? "Sum " : "" }[name];
      reading.textContent = label + (Number.isNaN(values[frame]) ? "–" : String(Math.round(values[frame])).replace("-", "−"));
    }
  }
}

/** All the charts over time, on one window that turns like a page when the cursor leaves it. */
class Charts {
  constructor(seek) {
    Object.assign(this, { seek, charts: motion.charts.map((chart) => new Chart(chart)) });
    this.show([0, duration <= 1.5 * WINDOW_S ? duration : WINDOW_S]);
    for (const chart of this.charts) this.listen(chart);
  }

  listen(chart) {
    const timeAt = (event) => this.window[0] + chart.shareAt(event) * (this.window[1] - this.window[0]);
    chart.plot.addEventListener("click", (event) => this.seek(timeAt(event) * motion.fps));
    chart.plot.on("plotly_doubleclick", () => this.zoom([0, duration]));
    chart.plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && this.zoom(chart.plot.layout.xaxis.range));
  }

  zoom([from, to]) {
    this.show([Math.max(from, 0), clamp(to, from + 3 / motion.fps, duration)]);
    this.seek(clamp(this.frame, Math.ceil(this.window[0] * motion.fps), Math.floor(this.window[1] * motion.fps)));
  }

  show(window = this.window) {
    const [from, to] = (this.window = window), percent = (seconds) => `${(100 * seconds) / duration}%`;
    for (const chart of this.charts) chart.plotWindow(window);
    Object.assign(byId("window").style, { left: percent(from), width: percent(to - from) });
    byId("window").hidden = to - from >= duration;
  }

  /** While the user drags, turning the page waits for a pause, which keeps the body moving smoothly. */
  draw(frame, isScrubbing) {
    const time = frame / motion.fps, span = this.window[1] - this.window[0];
    const isOutside = () => time < this.window[0] - 1e-6 || time > this.window[1] + 1e-6;
    this.frame = frame;
    clearTimeout(this.pending);
    if (isOutside() && isScrubbing) {
      this.pending = setTimeout(() => this.draw(frame, false), 120);
    } else if (isOutside()) {
      const from = clamp(time - 0.1 * span, 0, duration - span);
      this.show([from, from + span]);
    }
    for (const chart of this.charts) {
      chart.cursor.hidden = isOutside();
      chart.draw(frame, (time - this.window[0]) / span);
    }
  }
}

class PathFromAbove {
  constructor() {
    const columns = (points) => ({ x: points.map((point) => point[0]), y: points.map((point) => point[1]) });
    const line = (track, color) => ({ ...columns(pathOf(track, 3000)), mode: "lines", line: { color, width: 1.6 } });
    const prints = (side, foot) => ({
      ...columns(motion.footprints[foot].flatMap((print) => [print.slice(0, 2), print.slice(3, 5), [NaN, NaN]])),
      mode: "lines", opacity: 0.7, line: { color: COLOURS[side], width: 4 },
    });
    this.plot = byId("path");
    this.traces = [...["left", "right"].map(prints), line(tracks.cameraPosition, COLOURS.camera), line(tracks.com, COLOURS.total)];
    this.show();
  }

  /** Both axes at one scale, which also tells where to put the dots. */
  show() {
    const { clientWidth: width, clientHeight: height } = this.plot;
    const room = [width - PATH_MARGIN.l - PATH_MARGIN.r, height - PATH_MARGIN.t - PATH_MARGIN.b];
    const extents = ["x", "y"].map((axis) => {
      const values = this.traces.flatMap((trace) => trace[axis]).filter(Number.isFinite);
      return [Math.min(...values), Math.max(...values)];
    });
    this.pixelsPerMetre = Math.min(...extents.map(([low, high], axis) => room[axis] / (1.1 * (high - low) + 0.5)));
    this.ranges = extents.map(([low, high], axis) => [-1, 1].map((sign) => (low + high + (sign * room[axis]) / this.pixelsPerMetre) / 2));
    const [xaxis, yaxis] = ["x (m)", "y (m)"].map((title, axis) => ({ title, range: [...this.ranges[axis]], zeroline: false }));
    Plotly.react(this.plot, this.traces, plotLayout(PATH_MARGIN, xaxis, yaxis, { width, height }), { staticPlot: true });
  }

  draw(frame) {
    for (const [id, track] of [["body-dot", tracks.com], ["camera-dot", tracks.cameraPosition]]) {
      const point = vectorAt(track, frame);
      const x = PATH_MARGIN.l + (point[0] - this.ranges[0][0]) * this.pixelsPerMetre;
      const y = PATH_MARGIN.t + (this.ranges[1][1] - point[1]) * this.pixelsPerMetre;
      byId(id).hidden = !isKnown(point);
      byId(id).style.transform = `translate(${x}px, ${y}px)`;
    }
  }
}
