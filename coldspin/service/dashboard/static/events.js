import { get } from "./api.js";
import { capital, diskNames, moment } from "./format.js";
import { byId, element, redraw } from "./view.js";

const FAULTS = new Set(["fail", "damage", "stopped", "loss"]);
const TIME = { hour: "numeric", minute: "2-digit", second: "2-digit" };
const EARLIER = { month: "short", day: "numeric", hour: "numeric", minute: "2-digit" };

export async function showEvents(id, most) {
  const { events } = await get("/v1/events", { limit: Math.min(2000, 30 * most) });
  // Disks that change together for one reason share a row.
  const rows = [];
  for (const { kind, reason, disk, unix_time: time } of events) {
    const last = rows.at(-1);
    const isToday = new Date(1000 * time).toDateString() === new Date().toDateString();
    const isTogether = last?.kind === kind && last.reason === reason && time - last.second < 60;
    if (disk !== null && isTogether) last.disks.push(disk);
    else rows.push({ kind, reason, second: Math.floor(time), when: moment(time, isToday ? TIME : EARLIER), disks: disk === null ? [] : [disk] });
  }
  redraw(byId(id), rows.slice(-most).reverse(), (shown) =>
    (shown.length ? shown.map(row) : [element("li", "empty", "Nothing has happened yet.")]));
}

function row({ kind, reason, when, disks }) {
  const name = capital(disks.length ? `${kind} ${diskNames(disks)}` : kind);
  const text = element("span", "text", element("b", FAULTS.has(kind) ? "bad" : "", name), " ", element("span", "muted", reason));
  return element("li", "", text, element("time", "muted", when));
}
