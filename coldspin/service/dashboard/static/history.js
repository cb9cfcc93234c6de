import { get } from "./api.js";
import { drawPower, drawTimeline } from "./charts.js";
import { duration, energy, money, percent, ranges, watts } from "./format.js";
import { TimeAxis } from "./time-axis.js";
import { byId, element, redraw, setText, showFacts, watchChoice } from "./view.js";

const YEAR_SECONDS = 365.25 * 86400;
// Before this, the saving is mostly that of the disks' first stop.
const LEAST_SECONDS_FOR_A_YEAR = 1800;
const POLL_SECONDS = 5;

const span = watchChoice("span", () => document.dispatchEvent(new Event("outdated")));

let [history, axis, timeScale, askedAt, pointerX] = [null, null, 1, 0, null];

export async function showHistory(status) {
  timeScale = status.time_scale;
  if (history?.span !== span() || performance.now() - askedAt > (1000 * POLL_SECONDS) / timeScale) {
    askedAt = performance.now();
    const answer = await get("/v1/history", { span: span() });
    if (answer.span === span()) history = answer;
  }
  draw();
}

function draw() {
  const width = byId("charts").clientWidth;
  if (!history || !width) return;
  const { saved_kwh: saved, saved_money: amount, currency, seconds } = history;
  axis = new TimeAxis(history, width, timeScale === 1);
  const isWhole = seconds > 0.98 * axis.length;
  const hasSaved = percent(history.saved_fraction, 1) !== percent(0, 1) && saved > 0;
  setText("saved", percent(history.saved_fraction, 1));
  byId("saved").className = hasSaved ? "good" : "";
  setText("saved-span", isWhole ? `in the last ${history.span}` : `in ${duration(seconds)}`);
  setText("saved-note", `${energy(saved)}, worth ${money(amount, currency)}`);
  const clock = timeScale === 1 ? "" : ", in simulated time";
  const covered = isWhole ? "" : ` The daemon ran for ${duration(seconds)} of this ${history.span}.`;
  setText("history-note", `Modelled for the disks alone${clock}.${covered}`);
  const years = seconds / YEAR_SECONDS;
  showFacts("totals", [
    ["Used", energy(history.used_kwh)],
    ["If always on", energy(history.baseline_kwh)],
    ["Saved", energy(saved)],
    [`At ${money(history.price_per_kwh, currency)} a kWh`, money(amount, currency)],
    ["A year at this rate", seconds > LEAST_SECONDS_FOR_A_YEAR && `${energy(saved / years)}, ${money(amount / years, currency)}`],
  ]);
  drawPower(byId("power"), axis);
  drawTimeline(byId("timeline"), axis);
  showPointer();
}

function showPointer() {
  const pointer = byId("pointer");
  const step = pointerX !== null && axis?.runs().flat().find(({ left, right }) => left <= pointerX && pointerX <= right);
  pointer.hidden = !step;
  if (!step) return;
  const mostly = (shares) => ranges(shares.flatMap((share, disk) => (share >= 0.5 ? [disk] : [])));
  const lines = [
    axis.name(step.seconds_ago),
    `${watts(step.watts)}; ${watts(step.baseline_watts)} if always on`,
    `Asleep: ${mostly(step.asleep) || "none"}`,
    mostly(step.out) && `Out: ${mostly(step.out)}`,
  ];
  const box = pointer.firstElementChild;
  redraw(box, lines, ([first, ...others]) => [element("b", "", first), ...others.map((line) => element("span", "", line))]);
  pointer.style.left = `${pointerX}px`;
  const beside = pointerX > axis.width / 2 ? -box.offsetWidth - 10 : 10;
  box.style.left = `${Math.max(-pointerX, Math.min(beside, axis.width - pointerX - box.offsetWidth))}px`;
}

for (const type of ["pointermove", "pointerdown", "pointerleave"]) {
  byId("charts").addEventListener(type, (event) => {
    const hasLeft = type === "pointerleave" && event.pointerType === "mouse";
    pointerX = hasLeft ? null : event.clientX - byId("charts").getBoundingClientRect().left;
    showPointer();
  });
}
window.addEventListener("resize", draw);
