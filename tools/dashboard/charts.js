// The four charts, drawn by uPlot.

import { byId } from "./elements.js";

const BLUE = "#0072b2", RED = "#d55e00", HEIGHT = 215;
const AXIS = { stroke: "#5d6b7a", grid: { stroke: "#e8ecf0", width: 1 }, ticks: { show: false } };
const rate = (value) => (value == null ? "" : value.toExponential(2));
const plain = (value) => (value == null ? "" : String(Number(value.toPrecision(3))));
const each = (format) => (_, values) => values.map(format);
const seconds = { label: "seconds", value: (_, value) => plain(value) };

function chart(id, { y = {}, x = {}, labels = each(plain), ...options }) {
  const parent = byId(id);
  const plot = new uPlot({
    width: parent.clientWidth,
    height: HEIGHT,
    scales: { x: { time: false, ...x }, y },
    axes: [{ ...AXIS, size: 28, values: each(plain) }, { ...AXIS, size: 48, values: labels }],
    cursor: { drag: { x: false }, points: { show: false } },
    ...options,
  }, options.series.map(() => []), parent);
  new ResizeObserver(() => plot.setSize({ width: parent.clientWidth, height: HEIGHT })).observe(parent);
  return plot;
}

const line = (label, stroke, format) =>
  ({ label, stroke, width: 2, points: { show: false }, value: (_, value) => format(value) });
const bound = (stroke) => ({ class: "bound", stroke, width: 0.5, points: { show: false } });
const decades = (_, low, high) =>
  low > 0 ? [10 ** Math.floor(Math.log10(low) - 1e-9), 10 ** Math.ceil(Math.log10(high))] : [1e-6, 1];
const isDecade = (value) => value != null && value.toExponential(0).startsWith("1");

export function makeCharts() {
  const errors = chart("errors", {
    y: { distr: 3, range: decades },
    labels: each((value) => (isDecade(value) ? value.toExponential(0) : "")),
    series: [seconds, line("BLER", BLUE, rate), bound(BLUE), bound(BLUE),
      line("BER", RED, rate), bound(RED), bound(RED)],
    bands: [{ series: [3, 2], fill: `${BLUE}22` }, { series: [6, 5], fill: `${RED}22` }],
  });
  const latency = chart("latency", {
    y: { range: (_, __, high) => [0, 1.1 * (high || 1)] },
    series: [seconds, line("median", BLUE, plain), line("99%", RED, plain)],
  });
  let reach = 1;
  const square = { range: () => [-reach, reach] };
  const dots = { paths: () => null, points: { show: true, size: 3, width: 0, fill: `${BLUE}99` } };
  const constellation = chart("constellation",
    { x: square, y: square, legend: { show: false }, series: [{}, dots] });
  const spectrum = chart("spectrum", {
    y: { range: (_, low, high) => [Math.min(low, high - 20) - 2, high + 4] },
    legend: { show: false },
    series: [{}, { ...line("dB", BLUE, plain), width: 1 }],
  });

  return {
    history(points) {
      const columns = (...indices) => indices.map((index) => points.map((point) => point[index]));
      errors.setData(columns(0, 1, 2, 3, 4, 5, 6));
      latency.setData(columns(0, 7, 8));
    },
    look(seen) {
      const [x, y] = seen.constellation ?? [[], []];
      // In steps, so that the axes hold still.
      reach = 2 ** (Math.ceil(2 * Math.log2(1.05 * Math.max(1e-9, ...[...x, ...y].map(Math.abs)))) / 2);
      constellation.setData([x, y]);
      spectrum.setData(seen.spectrum ?? [[], []]);
    },
  };
}
