// Only the charts in view are drawn: the page may share its cores with the network.
const HISTORY_S = 60;
const HEADLINE_POINTS = 2;
const NO_BURST = "The relay has found no burst lately.";

const fixed = (digits, unit) => (value) =>
  `${Number(value.toFixed(digits)).toFixed(digits)}${unit}`.replace("-", "−"); // never "−0.00"

// A line is a series, its name, its colour and its dash. The axis shows at least `span`.
const SERIES = {
  per: {
    lines: [["per_downlink_a", "at A", "a"], ["per_downlink_b", "at B", "b"], ["per_uplink", "at the relay", "r"]],
    span: [0, 1],
    tickformat: ".0%",
    headline: (mean) => [100 * mean("per_uplink"), fixed(1, "%")],
  },
  rung: {
    lines: [["rung_a", "A", "a"], ["rung_b", "B", "b", "dash"], ["rung_r", "downlink", "r"]],
    span: [0, 17],
  },
  found: {
    lines: [["with_tones", "tones", "r"], ["with_clicks", "clicks", "same"], ["with_gain_steps", "steps", "ink", "dot"]],
    span: [0, 1],
    tickformat: ".0%",
    headline: (mean) => [100 * Math.max(mean("with_tones"), mean("with_clicks"), mean("with_gain_steps")), fixed(0, "%")],
  },
  tau: {
    lines: [["tau_estimated", "estimated", "r"], ["tau_true", "true", "ink", "dot"]],
    span: [-0.55, 0.55],
    headline: (mean) => [mean("tau_estimated"), fixed(2, " symbol")],
  },
  esn0: {
    lines: [["esn0_a", "A", "a"], ["esn0_b", "B", "b"], ["esn0_set", "set", "ink", "dot"]],
    span: [0, 12],
    headline: (mean) => [Math.max(mean("esn0_a"), mean("esn0_b")), fixed(1, " dB")],
  },
  goodput: {
    lines: [["goodput_to_b", "A → B", "a"], ["goodput_to_a", "B → A", "b"]],
    span: [0, 1000],
    tickformat: "~s",
    headline: (mean) => [(mean("goodput_to_a") + mean("goodput_to_b")) / 1e3, fixed(0, " kbit/s")],
  },
  carrier: {
    lines: [["carrier_a", "A", "a"], ["carrier_b", "B", "b"]],
    span: [-200, 200],
    tickformat: "~s",
    headline: (mean) => [Math.abs(mean("carrier_a") - mean("carrier_b")), fixed(0, " Hz apart")],
  },
  margin: {
    lines: [["margin", "busiest process could do", "r"], ["speed", "speed", "ink", "dot"]],
    span: [0, 2],
    headline: (mean) => [mean("margin"), fixed(1, "×")],
  },
};

const style = getComputedStyle(document.body);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();

const inView = new Set();
const undrawn = new Map();
const observer = new IntersectionObserver((entries) => {
  for (const { target, isIntersecting } of entries) inView[isIntersecting ? "add" : "delete"](target);
  flush();
});
document.querySelectorAll(".chart").forEach((chart) => observer.observe(chart));

function flush() {
  for (const [chart, figure] of undrawn) {
    if (!inView.has(chart)) continue;
    undrawn.delete(chart);
    Plotly.react(chart, ...figure, { staticPlot: true, responsive: true });
  }
}

function draw(id, traces, { xaxis, yaxis, ...rest }) {
  const axis = { gridcolor: colour("line"), zerolinecolor: colour("line") };
  const layout = {
    margin: { l: 38, r: 14, pad: 3, t: 22, b: 20, autoexpand: false },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: style.fontFamily, size: 11, color: colour("faint") },
    showlegend: true,
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, nticks: 6, ...yaxis },
    ...rest,
  };
  undrawn.set(document.getElementById(id), [traces, layout]);
}

function line(x, y, name, tint, dash) {
  return { x, y, name, mode: "lines", line: { color: colour(tint), width: dash ? 1.5 : 2, dash } };
}

function note(text) {
  return [{ text, showarrow: false, xref: "paper", yref: "paper", x: 0.5, y: 0.5 }];
}

export function drawSeries(series) {
  const x = series.age_s.map((age) => -age);
  const known = (values = []) => values.filter((value) => value !== null);
  const mean = (name) => {
    const values = known(series[name]?.slice(-HEADLINE_POINTS));
    return values.reduce((sum, value) => sum + value, 0) / values.length;
  };
  for (const [id, { lines, span, tickformat, headline }] of Object.entries(SERIES)) {
    const values = [...span, ...lines.flatMap(([name]) => known(series[name]))];
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const room = 0.05 * (high - low);
    draw(id, lines.map(([name, ...look]) => line(x, series[name] ?? [], ...look)), {
      xaxis: { range: [-HISTORY_S, 0], tickvals: [-60, -40, -20, 0], ticktext: ["", "40 s ago", "20 s ago", "now"] },
      yaxis: { range: [low - room, high + room], tickformat },
    });
    if (!headline) continue;
    const [value, format] = headline(mean);
    document.getElementById(`${id}-now`).textContent = Number.isNaN(value) ? "" : format(value);
  }
  flush();
}

function caption({ nodes, apart } = {}) {
  if (!nodes) return "Each dot is A's symbol plus B's, plus noise.";
  if (Object.keys(nodes).length === 1) return "One node's symbols, plus noise.";
  return apart ? "Each node, with the other taken away." : "Each node, with the other still in.";
}

function ownSymbols({ nodes, ideal }) {
  const clouds = Object.entries(nodes).map(([name, points]) => (
    { ...points, name, mode: "markers", marker: { color: colour(name.toLowerCase()), size: 3 } }
  ));
  const marker = { symbol: "cross-thin", size: 5, line: { color: colour("ink"), width: 1 } };
  return [...clouds, { ...ideal, name: "ideal", mode: "markers", marker }];
}

function sums({ points, ideal, differ }) {
  const dots = (name, tint, keep) => ({
    x: points.x.filter((_, n) => keep(n)),
    y: points.y.filter((_, n) => keep(n)),
    name,
    mode: "markers",
    marker: { color: colour(tint), size: 4 },
  });
  const clouds = differ
    ? [dots("XOR 0", "same", (n) => !differ[n]), dots("XOR 1", "r", (n) => differ[n])]
    : [dots("no XOR from this burst", "faint", () => true)];
  const marker = { symbol: "cross-thin", size: 10, line: { color: colour("ink"), width: 2 } };
  return [...clouds, { ...ideal, name: "ideal", mode: "markers", marker }];
}

export function drawScope(scope) {
  const annotations = scope ? [] : note(NO_BURST);
  const view = scope?.constellation;
  const reach = Math.max(view?.apart ? 1.5 : 2.6, ...(view?.ideal.x ?? []).map((x) => 1.3 * x));
  document.getElementById("dots").textContent = caption(view);
  draw("constellation", view ? (view.nodes ? ownSymbols : sums)(view) : [], {
    xaxis: { range: [-reach, reach], dtick: 1 },
    yaxis: { range: [-reach, reach], dtick: 1, scaleanchor: "x" },
    annotations,
  });

  const peaks = scope?.peaks;
  const mark = ([node, x]) => ({
    type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper",
    line: { color: colour(node.toLowerCase()), width: 1, dash: "dot" },
  });
  const curves = peaks ? ["A", "B"].map((node) => line(peaks.lag, peaks[node], node, node.toLowerCase())) : [];
  const near = 3 + Math.round(Math.max(0, ...Object.values(peaks?.arrivals ?? {})));
  draw("peaks", curves, {
    xaxis: { range: [-near, near], dtick: 2, ticksuffix: " symbols" },
    yaxis: { range: [0, Math.max(1.2, ...curves.flatMap((curve) => curve.y))] },
    shapes: Object.entries(peaks?.arrivals ?? {}).map(mark),
    annotations,
  });
  flush();
}

const SIDES = { A: 1, B: -1 };

function stems([node, { delay, amplitude }]) {
  const x = delay.flatMap((at) => [at, at, null]);
  const y = amplitude.flatMap((height) => [0, SIDES[node] * height, null]);
  const size = amplitude.flatMap(() => [0, 6, 0]);
  return { ...line(x, y, node, node.toLowerCase()), mode: "lines+markers", marker: { size, opacity: 1, line: { width: 0 } } };
}

function correlation(peaks, node) {
  const curve = line(peaks.lag, peaks[node].map((y) => SIDES[node] * y), node, node.toLowerCase());
  return { ...curve, fill: "tozeroy", opacity: 0.3, showlegend: false };
}

export function drawResponses(responses, peaks) {
  const nodes = Object.entries(responses ?? {});
  const delays = [...nodes.flatMap(([, { delay }]) => delay), ...(peaks?.lag ?? [])];
  const top = 1.15 * Math.max(1, ...nodes.flatMap(([, { amplitude }]) => amplitude));
  const shades = peaks ? nodes.map(([node]) => correlation(peaks, node)) : [];
  // In steps of two symbols, or the axis would move with every burst.
  const edge = (symbols) => 2 * Math.ceil(symbols / 2);
  draw("responses", [...shades, ...nodes.map(stems)], {
    xaxis: { range: [-edge(-Math.min(0, ...delays)), edge(Math.max(4, ...delays))], nticks: 8, ticksuffix: " symbols" },
    yaxis: { range: [-top, top], tickvals: [-1, -0.5, 0, 0.5, 1], ticktext: ["1", "0.5", "0", "0.5", "1"] },
    annotations: responses ? [] : note(NO_BURST),
  });
  const spreads = nodes.map(([, { spread }]) => spread.toFixed(2)).join(" / ");
  document.getElementById("responses-now").textContent = spreads && `spread ${spreads} symbols`;
  flush();
}
