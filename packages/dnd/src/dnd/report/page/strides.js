// Curves over one stride, from a foot's landing to its next, as gait laboratories draw them.

const PERCENTS = Array.from({ length: 101 }, (_, percent) => percent);
const hasStrides = Object.values(motion.strides).every((strides) => strides.length > 0);

/** A curve that belongs to neither foot follows the left one's strides. */
const stridesOf = (name) => motion.strides[name] ?? motion.strides.left;

/** The mean and the standard deviation of a curve at each percent of the stride. */
function meanStride(values, strides) {
  const between = (at) => values[Math.floor(at)] * (1 - (at % 1)) + values[Math.ceil(at)] * (at % 1);
  const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
  return PERCENTS.map((percent) => {
    const samples = strides.map(([start, stop]) => between(start + ((stop - start) * percent) / 100)).filter(Number.isFinite);
    const mean = sum(samples) / samples.length;
    return { mean, deviation: Math.sqrt(sum(samples.map((sample) => (sample - mean) ** 2)) / Math.max(samples.length - 1, 1)) };
  });
}

/** Plotly's traces for a curve: a band of one deviation, and the mean. */
function strideTraces({ name, values }) {
  const points = meanStride(values, stridesOf(name)), edge = (sign) => points.map(({ mean, deviation }) => mean + sign * deviation);
  const band = { x: [...PERCENTS, ...PERCENTS.toReversed()], y: [...edge(1), ...edge(-1).reverse()] };
  return [
    { ...band, mode: "none", fill: "toself", fillcolor: `${COLOURS[name]}2e` },
    { name, mode: "lines", line: { color: COLOURS[name], width: 1.8 }, x: PERCENTS, y: edge(0) },
  ];
}

/** How far a foot is through its stride, from 0 to 1, or null outside all of them. */
function stridePhase(name, frame) {
  const stride = stridesOf(name).find(([start, stop]) => start <= frame && frame < stop);
  return stride ? (frame - stride[0]) / (stride[1] - stride[0]) : null;
}
