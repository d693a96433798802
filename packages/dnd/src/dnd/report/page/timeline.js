// The strip under the scrubber: when each foot is loaded, and which stretches are unreliable.

function drawTimeline({ footprints, unreliable }) {
  const { context, width } = freshContext(byId("stances"));
  const xOf = (frame) => clamp((frame / Math.max(lastFrame, 1)) * width, 0, width);
  const bars = (stretches, colour, top, height) => {
    context.fillStyle = colour;
    for (const [start, stop] of stretches) context.fillRect(xOf(start - 0.5), top, xOf(stop - 0.5) - xOf(start - 0.5), height);
  };
  bars([[0, shot.frames]], "#f3f5f8", 0, 32);
  for (const { side, start, stop } of footprints) bars([[start, stop]], COLOURS[side], side === "left" ? 4 : 18, 10);
  bars(unreliable, "#fffa", 0, 32);
  bars(unreliable, COLOURS.unreliable, 0, 32);

  const step = [0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30, 60, 120, 300].find((seconds) => (seconds / duration) * width > 70) ?? 900;
  Object.assign(context, { fillStyle: COLOURS.faint, font: `10.5px ${getComputedStyle(document.body).fontFamily}` });
  for (let tick = 0; tick * step < duration; tick++) {
    const x = ((tick * step) / duration) * width;
    context.fillRect(x, 32, 1, 5);
    if (x < width - 36) context.fillText(`${Number((tick * step).toFixed(1))} s`, x + 4, 44);
  }
}
