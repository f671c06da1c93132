// Asks the run for its state once a second, and sends it changes.

import { makeCharts } from "./charts.js";
import { byId, html } from "./elements.js";
import { drawGraph } from "./graph.js";

const PERIOD_MS = 1000, MAX_POINTS = 2000;
const inputs = new Map();
let points = [];

async function ask(path, options) {
  const response = await fetch(path, options);
  const body = await response.json();
  if (!response.ok) throw new Error(body.error);
  return body;
}

async function change(name, value) {
  const headers = { Authorization: `Bearer ${location.hash.slice(1)}` };
  try {
    await ask("/change", { method: "POST", headers, body: JSON.stringify({ [name]: value }) });
    byId("refusal").textContent = "";
  } catch (error) {
    byId("refusal").textContent = error.message;
  }
}

function control(name, isSwitch) {
  const input = html("input", isSwitch ? { name, type: "checkbox" } : { name, type: "number", step: "any", required: "" });
  const form = html("form", {}, html("label", {}, name, input));
  if (isSwitch) input.addEventListener("change", () => change(name, input.checked));
  else form.append(html("button", {}, "Set"));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    change(name, isSwitch ? input.checked : input.valueAsNumber);
  });
  byId("controls").append(form);
  return input;
}

function showControls({ live, changes }) {
  if (!Object.keys(live).length) byId("controls").textContent = "Nothing here can change while it runs.";
  for (const [name, value] of Object.entries(live)) {
    if (!inputs.has(name)) inputs.set(name, control(name, typeof value === "boolean"));
    const input = inputs.get(name);
    if (!input.form.contains(document.activeElement)) Object.assign(input, { value, checked: value === true });
  }
  byId("changes").replaceChildren(...changes.map(({ segment, seconds, set }) => {
    const settings = Object.entries(set).map(([name, value]) => `${name} = ${value}`);
    return html("li", { value: segment }, `at ${seconds.toFixed(1)} s: ${settings.join(", ")}`);
  }));
}

function showFigures({ counts, figures, power_warning: warning }) {
  byId("power-warning").textContent = warning && `Since the last change: ${warning}`;
  for (const [name, count] of Object.entries(counts)) {
    byId(name).textContent = count?.toLocaleString("en") ?? "–";
  }
  byId("figures").replaceChildren(
    ...figures.map(([label, text]) => html("tr", {}, html("th", {}, label), html("td", {}, text))));
}

async function follow() {
  const graph = await ask("/graph"), charts = makeCharts(), edge = byId("edge");
  const choose = (index) => picture.mark((edge.selectedIndex = index));
  const picture = drawGraph(byId("graph"), graph, choose);
  document.title = byId("title").textContent = graph.title;
  const loops = graph.edges.some((each) => each.feedback);
  byId("latency-title").textContent = `${loops ? "Round trip" : "Source to meter"} so far, in ms`;
  edge.append(...graph.edges.map(({ label }) => html("option", {}, label)));
  edge.addEventListener("change", () => choose(edge.selectedIndex));
  choose(Math.max(0, graph.edges.findLastIndex((each) => !each.feedback && ["real", "complex"].includes(each.kind))));

  for (;;) {
    if (!document.hidden) {
      const [state, seen] = await Promise.all(
        [ask(`/state?since=${points.at(-1)?.[0] ?? -1}`), ask(`/look?edge=${edge.selectedIndex}`)]);
      points.push(...state.points);
      if (points.length > MAX_POINTS) points = points.filter((_, index) => index % 2);
      picture.update(state.blocks);
      charts.history(points);
      charts.look(seen);
      showControls(state);
      showFigures(state);
      byId("status").textContent = "running";
    }
    await new Promise((resolve) => setTimeout(resolve, PERIOD_MS));
  }
}

follow().catch(() => {
  byId("status").textContent = "the run has ended";
  for (const each of document.querySelectorAll("input, button")) each.disabled = true;
});
