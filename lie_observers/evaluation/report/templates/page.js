"use strict";
const COLOURS = {{ colours | tojson }};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"],
};

const colour = (index) => COLOURS[index % COLOURS.length];
const DASHES = ["solid", "dash", "dashdot", "longdash", "longdashdot"];
const dash = (line) => (line.dashed ? "dot" : DASHES[Math.floor((line.colour ?? 0) / COLOURS.length) % DASHES.length]);
const axis = (text, more) => ({
  title: { text, standoff: 6 }, automargin: true, gridcolor: "#e8ebee", zerolinecolor: "#c9ced4",
  exponentformat: "power", ...more,
});
const layout = (count, more) => ({
  margin: { l: 50, r: 10, t: 28, b: 40 },
  font: { family: "system-ui, sans-serif", size: 12 },
  showlegend: count > 1,
  legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
  ...more,
});

function scale(isLog, values) {
  if (!isLog) return { type: "linear" };
  const powers = values.filter((value) => value > 0).map(Math.log10);
  const decades = powers.reduce((a, b) => Math.max(a, b), -Infinity) - powers.reduce((a, b) => Math.min(a, b), Infinity);
  return { type: "log", tickformat: "~g", dtick: decades > 2 ? Math.ceil(decades / 8) : "D2" };
}

function drawLines(element, spec) {
  const traces = spec.lines.map((line, index) => ({
    legendrank: (line.colour ?? index) + (line.dashed ? 100 : 1),
    name: line.label, x: line.x, y: line.y, mode: line.x.length > 1 ? "lines" : "markers",
    line: { width: 1.4, color: colour(line.colour ?? index), dash: dash(line) },
  }));
  return Plotly.newPlot(element, traces, layout(traces.length, {
    xaxis: axis("Time (s)", { type: "linear" }),
    yaxis: axis(spec.label, scale(spec.logY, spec.lines.flatMap((line) => line.y))),
  }), CONFIG);
}

function extent(paths, name) {
  const values = paths.flatMap((path) => path[name]).filter((value) => value !== null);
  const low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  const high = values.reduce((a, b) => Math.max(a, b), low);
  return { name, middle: (low + high) / 2, size: high - low };
}

// Of a few directions, the one from which the box fills most of the panel, from as near as shows it all.
function nearestView(box, width, height) {
  const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
  const slope = Math.tan(Math.PI / 8) / height; // Plotly's field of view is 45° high
  const labels = 110; // pixels for those of the axes
  const corners = [0, 1, 2, 3, 4, 5, 6, 7].map((n) => [box.x, box.y, box.z].map((side, i) => side * ((n >> i & 1) - 0.5)));
  const views = [-70, -50, -20].flatMap((azimuth) => [25, 40, 55].map((elevation) => {
    const [a, e] = [azimuth, elevation].map((degrees) => (degrees * Math.PI) / 180);
    const back = [Math.cos(a) * Math.cos(e), Math.sin(a) * Math.cos(e), Math.sin(e)];
    const screen = [[-Math.sin(a), Math.cos(a), 0], [-Math.cos(a) * Math.sin(e), -Math.sin(a) * Math.sin(e), Math.cos(e)]];
    const reach = [width, height].map((pixels) => slope * Math.max(pixels - labels, pixels / 2));
    const distance = Math.max(...corners.flatMap((c) => screen.map((s, i) => dot(c, back) + Math.abs(dot(c, s)) / reach[i])));
    const [across, up] = screen.map((s) => Math.max(...corners.map((c) => dot(c, s))) / distance);
    const [x, y, z] = back.map((part) => part * distance);
    return { eye: { x, y, z }, filled: across * up };
  }));
  return { eye: views.reduce((a, b) => (b.filled > 1.1 * a.filled ? b : a)).eye };
}

function drawPaths(element, spec) {
  element.classList.add("path");
  const extents = ["x", "y", "z"].map((name) => extent(spec.paths, name));
  const label = (name) => `${name} (${spec.unit})`;
  const trace = (path, index, width) => ({
    name: path.label, mode: "lines", line: { width, color: colour(index) },
  });
  if (!document.createElement("canvas").getContext("webgl")) {
    const thinnest = extents.reduce((a, b) => (b.size <= a.size ? b : a));
    const [across, up] = extents.filter((one) => one !== thinnest).map((one) => one.name);
    const traces = spec.paths.map((path, i) => ({ ...trace(path, i, 1.4), x: path[across], y: path[up] }));
    return Plotly.newPlot(element, traces, layout(traces.length, {
      xaxis: axis(label(across)), yaxis: axis(label(up), { scaleanchor: "x" }),
    }), CONFIG);
  }
  // One scale on all axes, in a box that a flat or straight path does not collapse.
  const longest = Math.max(...extents.map((one) => one.size), 0.01);
  const scene = { aspectmode: "manual", aspectratio: {} };
  for (const { name, middle, size } of extents) {
    const side = 1.04 * Math.max(size, longest / 5);
    scene.aspectratio[name] = side / longest;
    const nticks = Math.max(3, Math.round((7 * side) / longest));
    scene[`${name}axis`] = { title: { text: label(name) }, range: [middle - side / 2, middle + side / 2], nticks };
  }
  scene.camera = nearestView(scene.aspectratio, element.clientWidth, element.clientHeight - 28);
  const traces = spec.paths.map((path, i) => ({
    ...trace(path, i, 3), type: "scatter3d", x: path.x, y: path.y, z: path.z,
  }));
  const margin = { l: 0, r: 0, t: 28, b: 0 };
  return Plotly.newPlot(element, traces, layout(traces.length, { scene, margin }), { ...CONFIG, scrollZoom: false });
}

const elements = document.querySelectorAll("figure > .plot");
const specs = JSON.parse(document.getElementById("plots").textContent);

// Two columns with no hole: a path stands beside the two plots after it, and an odd one is wide.
let cells = 0;
elements.forEach(({ parentElement: figure }, index) => {
  const isFigure = (element) => element?.tagName === "FIGURE";
  const next = figure.nextElementSibling;
  const tall = Boolean(specs[index].paths) && cells % 2 === 0 && isFigure(next) && isFigure(next.nextElementSibling);
  figure.classList.toggle("tall", tall);
  cells += tall ? 2 : 1;
  if (!isFigure(next)) {
    figure.classList.toggle("wide", cells % 2 === 1);
    cells = 0;
  }
});

const drawings = specs.map((spec, index) => (spec.paths ? drawPaths : drawLines)(elements[index], spec));
Promise.all(drawings).then(() => { document.body.dataset.drawn = drawings.length; });
