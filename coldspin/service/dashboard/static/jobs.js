// Long work: its progress, and the buttons that start it.

import { act, ask, say } from "./actions.js";
import { post } from "./api.js";
import { diskNames, duration, lostText, size, some } from "./format.js";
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
    // A daemon that has restarted has done none of it.
    if (status.scrub.total) act(() => scrubResult(status));
  }
}

function scrubResult({ scrub, health, lost_blocks: lost }) {
  const read = `The scrub read ${size(scrub.done_bytes)}`;
  const found = scrub.found_chunks ? `, and found ${some(scrub.found_chunks, "damaged chunk")}` : "";
  if (health !== "damaged") return `${read}${found || ", and found no new damage"}.`;
  return `${lost ? lostText(lost) : "The array is damaged"}; see the next step above. ${read}${found}.`;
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
  const { lost_blocks: lost } = await post("/v1/flush");
  return lost ? `Settling has ended, but ${lostText(lost)}.` : "All blocks are now in the array's code.";
}));

byId("scrub").addEventListener("click", () => act(async () => {
  const consequence = "It wakes every disk, reads all that is stored, and repairs what is damaged. Clients go on meanwhile.";
  if (!(await ask("Scrub the array?", consequence, "Start the scrub", "primary"))) return null;
  await post("/v1/scrub");
  startedAt = performance.now();
  return "The scrub has started.";
}));
