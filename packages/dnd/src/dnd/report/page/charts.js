// The charts. Plotly draws them once for each window of time; the cursor is a plain element that moves above them.

const WINDOW_S = 10;
const MOST_POINTS = 1500;
// The later are drawn over the earlier.
const LINES = { backdrop: { width: 1.1 }, measured: { width: 2, dash: "2px,2px" }, estimate: { width: 1.6 } };
const DASHES = ["solid", "dash", "dot", "dashdot"]; // For curves of one colour in one chart.

/** The reliable frames, where they are most, so that one wild stretch does not flatten the rest. */
function framesThatSetScale({ frames, unreliable }) {
  const sets = new Uint8Array(frames).fill(1);
  for (const [start, stop] of unreliable) sets.fill(0, start, stop);
  return sets.reduce((sum, count) => sum + count, 0) < frames / 2 ? sets.fill(1) : sets;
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
  constructor(person, { title, unit, curves, least_span: leastSpan, columns, mark, floor }) {
    const panel = element("section", `panel chart ${{ 2: "narrow", 6: "wide" }[columns] ?? ""}`, byId("charts"));
    const heading = element("h2", "", panel, title), frame = element("div", "frame", panel), setsScale = framesThatSetScale(person);
    panel.style.gridColumn = `span ${columns}`;
    Object.assign(this, { person, unit, mark, floor: floor ?? -Infinity, leastSpan, plot: element("div", "plot", frame) });
    this.cursors = [0, 1].map(() => element("i", "cursor", frame));
    this.curves = curves.map(({ arrays, ...curve }, index) => ({
      ...curve,
      ...unpackAll(arrays),
      dash: DASHES[curves.slice(0, index).filter(({ colour, role }) => colour === curve.colour && role === "estimate" && curve.role === role).length % DASHES.length],
      reading: curve.role === "measured" ? null : element("span", curve.colour, heading),
    }));
    this.cycleCurves = this.curves.filter(({ mean }) => mean);
    const edges = this.curves.flatMap((curve) => (curve.halfBand ? [-1, 1].map((sign) => curve.values.map((_, i) => this.edge(curve, sign, i))) : []));
    this.range = this.rangeOf([...this.curves.map(({ values }) => values), ...edges].map((values) => values.filter((_, i) => setsScale[i])));
  }

  edge({ values, halfBand }, sign, frame) {
    return Math.max(values[frame] + sign * halfBand[frame], this.floor);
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
    const first = Math.max(0, Math.floor(from * shot.fps)), last = Math.min(this.person.frames - 1, Math.ceil(to * shot.fps));
    const bands = [], lines = [];
    for (const curve of Object.keys(LINES).flatMap((role) => this.curves.filter((curve) => curve.role === role).reverse())) {
      const { name, colour, role, values } = curve, { width, dash = curve.dash } = LINES[role];
      const frames = outline(values, first, last), x = frames.map((frame) => frame / shot.fps);
      const edges = curve.halfBand && [-1, 1].map((sign) => frames.map((frame) => this.edge(curve, sign, frame)));
      if (edges) bands.push({ name: `${name} band`, ...bandTrace(x, ...edges, COLOURS[colour]) });
      lines.push({ name, mode: "lines", line: { color: COLOURS[colour], width, dash }, x, y: frames.map((frame) => values[frame]) });
    }
    const stretches = this.person.unreliable.filter(([start, stop]) => stop > first && start <= last).map((ends) => ends.map((end) => (end - 0.5) / shot.fps));
    const path = stretches.map(([start, stop]) => `M${start},0L${stop},0L${stop},1L${start},1Z`).join("");
    const shapes = path ? [{ name: "unreliable", type: "path", path, yref: "paper", fillcolor: COLOURS.unreliable, line: { width: 0 }, layer: "below" }] : [];
    return this.render([...bands, ...lines], { range: [from, to], ticksuffix: " s" }, this.range, shapes);
  }

  plotCycle() {
    const traces = this.cycleCurves.toReversed().flatMap((curve) => cycleTraces(curve.name, curve, COLOURS[curve.colour], curve));
    return this.render(traces, { range: [0, 100], ticksuffix: "%", fixedrange: true }, this.rangeOf(traces.map(({ y }) => y)), []);
  }

  render(traces, across, range, shapes) {
    if (this.mark) shapes.push({ type: "line", xref: "paper", x0: 0, x1: 1, y0: this.mark, y1: this.mark, line: { color: COLOURS.faint, width: 1, dash: "dot" } });
    this.width = this.plot.clientWidth;
    const xaxis = { ...across, zeroline: false, nticks: Math.ceil(this.width / 55), tickangle: 0 };
    const yaxis = { range: [...range], title: this.unit, fixedrange: true, nticks: clamp(Math.floor(this.plot.clientHeight / 22), 3, 6) };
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
    for (const { label, values, reading } of this.curves.filter(({ reading }) => reading)) {
      const number = Number.isFinite(values[frame]) ? String(Math.round(values[frame])).replace("-", "−") : "–";
      reading.textContent = `${label} ${number}`.trim();
    }
  }
}

/** All the charts over time, on one window that turns like a page when the cursor leaves it. */
class Charts {
  constructor(person, seek) {
    Object.assign(this, { person, seek, charts: person.charts.map((chart) => new Chart(person, chart)), showsCycle: false });
    this.show([0, duration <= 1.5 * WINDOW_S ? duration : WINDOW_S]);
    for (const chart of this.charts) this.listen(chart);
    const button = byId("mean-stride"), { cycleName, cycles: { left, right } } = person;
    const counted = cycleName === "stride" ? `${left.length} left and ${right.length} right strides, from landing to landing` : `${left.length} ${cycleName}s`;
    Object.assign(button, { hidden: !cycleName, textContent: `Mean ${cycleName}`, title: `Mean and standard deviation of ${counted}` });
    button.setAttribute("aria-pressed", false);
    button.onclick = () => {
      this.showsCycle = !this.showsCycle;
      button.setAttribute("aria-pressed", this.showsCycle);
      this.show();
      this.draw(this.frame, false);
    };
  }

  remove() {
    clearTimeout(this.pending);
    for (const chart of this.charts) Plotly.purge(chart.plot);
    byId("charts").replaceChildren();
  }

  /** How far a side is through its cycle, from 0 to 1, or null outside all of them. */
  phase(side, time) {
    const cycle = this.person.cycles[side].find(([start, end]) => start <= time && time < end);
    return cycle ? (time - cycle[0]) / (cycle[1] - cycle[0]) : null;
  }

  listen(chart) {
    const timeAt = (event) => this.window[0] + chart.shareAt(event) * (this.window[1] - this.window[0]);
    chart.plot.addEventListener("click", (event) => this.showsCycle || this.seek(timeAt(event) * shot.fps));
    chart.plot.on("plotly_doubleclick", () => this.showsCycle || this.zoom([0, duration]));
    chart.plot.on("plotly_relayout", (change) => "xaxis.range[0]" in change && this.zoom(chart.plot.layout.xaxis.range));
  }

  zoom([from, to]) {
    this.show([Math.max(from, 0), clamp(to, from + 3 / shot.fps, duration)]);
    this.seek(clamp(this.frame, Math.ceil(this.window[0] * shot.fps), Math.floor(this.window[1] * shot.fps)));
  }

  show(window = this.window) {
    const [from, to] = (this.window = window), percent = (seconds) => `${(100 * seconds) / duration}%`;
    for (const chart of this.charts) this.showsCycle ? chart.plotCycle() : chart.plotWindow(window);
    Object.assign(byId("window").style, { left: percent(from), width: percent(to - from) });
    byId("window").hidden = this.showsCycle || to - from >= duration;
  }

  /** While the user drags, turning the page waits for a pause, which keeps the body moving smoothly. */
  draw(frame, isScrubbing) {
    const time = frame / shot.fps, span = this.window[1] - this.window[0];
    const isOutside = () => time < this.window[0] - 1e-6 || time > this.window[1] + 1e-6;
    this.frame = frame;
    clearTimeout(this.pending);
    if (this.showsCycle) {
      for (const chart of this.charts) chart.draw(frame, chart.cycleCurves.map(({ side, colour }) => ({ share: this.phase(side, time), colour: COLOURS[colour] })));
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
