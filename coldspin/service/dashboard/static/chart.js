import { byId, count, duration, setText } from "./view.js";

const MAX_SAMPLES = 180;
const MARGIN = { left: 44, right: 4, top: 8, bottom: 20 };

let samples = [];

export function showPower(energy) {
  setText("watts", `now ${count(energy.watts)} W`);
  setText("baseline-watts", `always on ${count(energy.baseline_watts)} W`);
  // The clock starts again with the daemon.
  if (energy.elapsed_seconds < samples.at(-1)?.elapsed_seconds) samples = [];
  samples = [...samples.slice(1 - MAX_SAMPLES), energy];
  draw(byId("chart"));
}

function draw(chart) {
  const { width, height } = chart.getBoundingClientRect();
  const first = samples[0].elapsed_seconds;
  const span = samples.at(-1).elapsed_seconds - first;
  const peak = Math.max(1, ...samples.flatMap((sample) => [sample.watts, sample.baseline_watts]));
  const top = Math.ceil(peak / 20) * 20;
  const x = (sample) => MARGIN.left + ((sample.elapsed_seconds - first) / (span || 1)) * (width - MARGIN.left - MARGIN.right);
  const y = (watts) => MARGIN.top + (1 - watts / top) * (height - MARGIN.top - MARGIN.bottom);
  const [used, baseline] = ["watts", "baseline_watts"].map((field) => samples.map((sample) => `${x(sample)},${y(sample[field])}`));
  const saving = samples.map((sample) => `${x(sample)},${y(Math.min(sample.watts, sample.baseline_watts))}`);
  chart.replaceChildren(
    shape("polygon", { class: "gap", points: [...baseline, ...saving.reverse()].join(" ") }),
    ...[0, top / 2, top].flatMap((watts) => [
      shape("line", { class: "grid", x1: MARGIN.left, x2: width, y1: y(watts), y2: y(watts) }),
      shape("text", { x: MARGIN.left - 5, y: y(watts) + 4, "text-anchor": "end" }, `${watts} W`),
    ]),
    shape("polyline", { class: "baseline", points: baseline.join(" ") }),
    shape("polyline", { class: "used", points: used.join(" ") }),
    shape("text", { x: MARGIN.left, y: height - 3 }, `${duration(span)} ago, simulated`),
    shape("text", { x: width, y: height - 3, "text-anchor": "end" }, "now"),
  );
}

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}
