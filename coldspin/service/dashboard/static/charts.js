import { count } from "./format.js";
import { LEFT } from "./time-axis.js";
import { shape } from "./view.js";

const POWER_HEIGHT = 140;
const TOP = 8;
const LABEL_HEIGHT = 22;
// A disk that slept for a part of a step is drawn in one of these shades.
const SHADES = 4;

const label = (x, y, anchor, text) => shape("text", { x, y, "text-anchor": anchor }, text);

export function drawPower(chart, axis) {
  const runs = axis.runs();
  const peak = Math.max(1, ...runs.flat().flatMap((step) => [step.watts, step.baseline_watts]));
  const power = 10 ** Math.floor(Math.log10(peak / 3));
  const gap = [1, 2, 2.5, 5, 10].map((each) => each * power).find((each) => Number.isInteger(each) && 4 * each >= 1.05 * peak) ?? 1;
  const lines = Array.from({ length: Math.ceil((1.05 * peak) / gap) + 1 }, (_, at) => at * gap);
  const y = (watts) => TOP + (1 - watts / lines.at(-1)) * (POWER_HEIGHT - 2 * TOP);
  const points = (run, watts) => run.flatMap((step) => [step.left, step.right].map((x) => `${x},${y(watts(step))}`));
  chart.setAttribute("height", POWER_HEIGHT);
  chart.replaceChildren(
    ...axis.ticks().map(([x]) => shape("line", { class: "grid", x1: x, x2: x, y1: TOP, y2: y(0) })),
    ...lines.flatMap((watts) => [
      shape("line", { class: "grid", x1: LEFT, x2: axis.width, y1: y(watts), y2: y(watts) }),
      label(LEFT - 8, y(watts) + 4, "end", `${count(watts)} W`),
    ]),
    ...runs.flatMap((run) => {
      const baseline = points(run, (step) => step.baseline_watts);
      const lesser = points(run, (step) => Math.min(step.watts, step.baseline_watts));
      return [
        shape("polygon", { class: "saving", points: [...baseline, ...lesser.reverse()].join(" ") }),
        shape("polyline", { class: "baseline", points: baseline.join(" ") }),
        shape("polyline", { class: "used", points: points(run, (step) => step.watts).join(" ") }),
      ];
    }),
  );
}

export function drawTimeline(chart, axis) {
  const runs = axis.runs();
  const disks = Math.max(1, ...runs.flat().map((step) => step.asleep.length));
  const pitch = Math.max(2, Math.min(16, Math.round(160 / disks)));
  const thickness = pitch - (pitch > 6 ? 2 : 0);
  const height = disks * pitch;
  const paths = {};
  for (let disk = 0; disk < disks; disk++) {
    for (const { kind, left, right } of runs.flatMap((run) => stretches(run, disk))) {
      paths[kind] = `${paths[kind] ?? ""}M${left} ${TOP + disk * pitch}H${right}v${thickness}H${left}Z`;
    }
  }
  const every = [1, 5, 10, 20, 50].find((each) => each * pitch >= 16);
  const named = Array.from({ length: Math.ceil(disks / every) }, (_, at) => at * every);
  chart.setAttribute("height", TOP + height + LABEL_HEIGHT);
  chart.replaceChildren(
    shape("pattern", { id: "hatch", width: 7, height: 7, patternUnits: "userSpaceOnUse" }, shape("path", { class: "hatch", d: "M0 7 7 0" })),
    ...gaps(runs, axis).map(([left, right]) => shape("rect", { fill: "url(#hatch)", x: left, y: TOP, width: right - left, height })),
    shape("rect", { class: "frame", x: LEFT, y: TOP - 1, width: axis.width - LEFT, height: height + 1 }),
    ...Object.entries(paths).map(([kind, d]) => shape("path", { class: kind, d })),
    ...named.map((disk) => label(LEFT - 8, TOP + disk * pitch + thickness / 2 + 4, "end", disk)),
    ...axis.ticks().map(([x, text]) => label(x, TOP + height + 16, "middle", text)),
    label(axis.width, TOP + height + 16, "end", "now"),
  );
}

// Where the daemon did not run.
function gaps(runs, axis) {
  const ends = [LEFT, ...runs.map((run) => run.at(-1).right)];
  return ends.map((left, at) => [left, runs[at]?.[0].left ?? axis.width]).filter(([left, right]) => right > left);
}

// Steps in which a disk looks the same are drawn as one.
function stretches(run, disk) {
  const found = [];
  for (const { asleep, out, left, right } of run) {
    if (disk >= asleep.length) continue;
    const kind = out[disk] >= 0.5 ? "out" : `shade-${Math.round((SHADES * asleep[disk]) / (1 - out[disk]))}`;
    if (found.at(-1)?.kind === kind && found.at(-1).right >= left - 0.01) found.at(-1).right = right;
    else found.push({ kind, left, right });
  }
  return found;
}
