// Long work: its progress, and the buttons that start it.

import { act, ask, say } from "./actions.js";
import { post } from "./api.js";
import { diskNames, duration, size, some } from "./format.js";
import { byId, element, meter, redraw } from "./view.js";

const NAMES = {
  rebuild: "Rebuilding",
  settle: "Settling",
  scrub: "Scrubbing",
  upgrade: "Upgrading",
  reshape: "Reshaping",
  drain: "Draining",
  swap: "Copying to a spare",
};

// When this page started a scrub, until that ends.
let startedAt = null;

export function showJobs(status, askedAt) {
  // A move is settling too, and is shown once.
  const running = ["rebuild", "reshape", status.reshape.running ? null : "settle", "scrub"].filter((job) => status[job]?.running);
  redraw(byId("jobs"), running.map((job) => [title(job, status), status[job]]), (jobs) =>
    jobs.map(([name, task]) => element("div", "card", progress(name, task))));
  byId("scrub").disabled = status.scrub.running;
  if (startedAt !== null && askedAt >= startedAt && !status.scrub.running) {
    startedAt = null;
    const found = status.scrub.found_chunks ? some(status.scrub.found_chunks, "damaged chunk") : "no new damage";
    const outcome = status.health === "damaged" ? `${found}. The array is damaged; see the next step above` : found;
    // A daemon that has restarted has done none of it.
    if (status.scrub.total) act(() => `The scrub read ${size(status.scrub.done_bytes)}, and found ${outcome}.`);
  }
}

export function progress(name, { done_bytes: done, total_bytes: total, bytes_per_second: rate, seconds_left: left, obstacle }) {
  const pace = obstacle ? ` · waiting: ${obstacle}` : left === null ? " · measuring the rate" : ` · ${size(rate)}/s · ${duration(left)} left`;
  const bar = meter(total && done / total);
  Object.assign(bar, { role: "progressbar", ariaLabel: name, ariaValueNow: Math.floor(total && (100 * done) / total) });
  const text = total || obstacle ? `${size(done)} of ${size(total)}${pace}` : "starting";
  return element("div", "job", element("b", "", name), " ", element("span", "muted", text), bar);
}

function title(job, status) {
  const rebuilt = status.findings.find(({ level, disks }) => level === "notice" && disks.length);
  return job === "rebuild" && rebuilt ? `${NAMES.rebuild} ${diskNames(rebuilt.disks)}` : NAMES[status[job].job ?? job];
}

byId("flush").addEventListener("click", () => act(async () => {
  say("Settling…");
  await post("/v1/flush");
  return "All blocks are now in the array's code.";
}));

byId("scrub").addEventListener("click", () => act(async () => {
  const consequence = "It wakes every disk, reads all that is stored, and repairs what is damaged. Clients go on meanwhile.";
  if (!(await ask("Scrub the array?", consequence, "Start the scrub", "primary"))) return null;
  await post("/v1/scrub");
  startedAt = performance.now();
  return "The scrub has started.";
}));
