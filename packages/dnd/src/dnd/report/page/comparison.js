// The mean cycles of two results, over each other.

const chartsOfSections = JSON.parse(byId("content").textContent);

const drawings = [...document.querySelectorAll(".cycles")].flatMap((grid, section) =>
  chartsOfSections[section].map(({ title, unit, curves }) => {
    const panel = element("section", "panel chart", grid);
    element("h2", "", panel, title);
    const plot = element("div", "plot", element("div", "frame", panel));
    const traces = curves.flatMap((curve) =>
      cycleTraces(`${curve.result} ${curve.side}`, curve, COLOURS[curve.side], { dash: curve.result === "A" ? "5px,3px" : "solid", opacity: "18" }),
    );
    const axes = [{ range: [0, 100], ticksuffix: "%", zeroline: false }, { title: unit, nticks: 5 }];
    return () => Plotly.react(plot, traces, plotLayout({ ...CHART_MARGIN, r: 20 }, ...axes, { width: plot.clientWidth, height: plot.clientHeight }), { staticPlot: true });
  }),
);

const drawAll = () => drawings.forEach((draw) => draw());
addEventListener("resize", drawAll);
drawAll();
