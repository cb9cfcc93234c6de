import { byId, count, duration, element, setText, size } from "./view.js";

const JOBS = { rebuild: "Rebuilding", settle: "Settling", scrub: "Scrubbing" };
const MOVES = { upgrade: "Upgrading", reshape: "Reshaping", drain: "Draining", swap: "Copying to a spare" };
const EVENTS_SHOWN = 30;

export function showSummary(status, energy) {
  const { code, reads, disk_states: states } = status;
  setText("health", status.health);
  byId("health").classList.toggle("ok", status.health === "ok");
  setText("setup", `${code.name} · ${status.layout} layout · ${status.policy} policy · clock ×${status.time_scale}`);
  setText("warnings", status.warnings.join(" · "));
  byId("warnings").hidden = !status.warnings.length;
  setText("saved", `${(100 * energy.saved_fraction).toFixed(1)}%`);
  setText("saved-note", `${count(energy.saved_joules / 3600)} Wh in ${duration(energy.elapsed_seconds)}, modelled`);
  setText("asleep", `${states.standby} of ${Object.values(states).reduce((sum, each) => sum + each) - states.drained}`);
  setText("asleep-note", `${states.active + states.idle} spinning, ${states.failed} failed`);
  setText("waited", `${count(reads.woke)} of ${count(reads.cached + reads.direct + reads.decoded + reads.woke)}`);
  setText("waited-note", `${count(reads.decoded)} decoded, with no spin-up`);
  setText("margin", status.failures_survived < 0 ? "none" : `any ${status.failures_survived}`);
  setText("margin-note", `more disks can fail; ${Math.max(0, status.failures_survived_without_wake)} without a wake`);
  setText("stored", `${count(status.blocks)} blocks, ${size(status.stored_bytes)} of ${size(status.capacity_bytes)}; ${size(status.landed_bytes)} waiting to settle`);
  setText("width", status.layout === "packed"
    ? `Data lies on ${status.width.data_disks} of ${status.width.max_data_disks} data disks: ${status.width.reason}.`
    : "A cold disk sleeps when the others can reconstruct its data, so reading it needs no spin-up.");
  showWork(status);
  showJobs(status);
}

function showWork({ reads, decodes, code, cache }) {
  const decoded = Math.max(1, reads.decoded + reads.woke);
  const cached = cache.size_bytes ? [["cached", reads.cached]] : [];
  showBars("ways", [...cached, ["direct", reads.direct], ["decoded", reads.decoded], ["woke a disk", reads.woke]]);
  showBars("stages", [["BP (peeling)", decodes.bp], ["ML (elimination)", decodes.ml]]);
  showBars("operations", [[code.name, decodes.operations / decoded], ["Reed-Solomon", decodes.reed_solomon_operations / decoded]]);
}

function showBars(id, rows) {
  const most = Math.max(1, ...rows.map(([, value]) => value));
  byId(id).replaceChildren(...rows.flatMap(([label, value]) => {
    const bar = element("i");
    bar.style.width = `${(100 * value) / most}%`;
    return [element("span", "", label), bar, element("span", "value", count(value))];
  }));
}

function showJobs(status) {
  // A move is settling too, and is shown once.
  const running = [...Object.keys(JOBS), "reshape"].filter((job) => status[job].running && !(job === "settle" && status.reshape.running));
  byId("jobs").replaceChildren(...running.map((job) => {
    const { done, total } = status[job];
    const label = element("label", "", job === "reshape" ? moveText(status.reshape) : `${JOBS[job]}: ${count(done)} of ${count(total)}`);
    label.append(Object.assign(element("progress"), { max: total || 1, value: done }));
    return label;
  }));
}

function moveText({ job, done, total, bytes_per_second: rate, seconds_left: left }) {
  const pace = left === null ? "" : `, ${size(rate)}/s, ${duration(left)} left`;
  return `${MOVES[job]}: ${size(done)} of ${size(total)}${pace}`;
}

// Disks that change together for one reason share a row.
export function showEvents(events, now) {
  const rows = [];
  for (const event of events) {
    const last = rows.at(-1);
    const disks = event.disk === null ? [] : [event.disk];
    if (disks.length && last?.kind === event.kind && last.reason === event.reason) last.disks.push(...disks);
    else rows.push({ ...event, disks });
  }
  byId("events").replaceChildren(...rows.slice(-EVENTS_SHOWN).reverse().map((row) => {
    const [item, text] = [element("li"), element("span", "text")];
    text.append(element("b", "", `${row.kind} ${row.disks.join(", ")}`.trim()), `: ${row.reason}`);
    item.append(text, element("span", "muted", `${duration(Math.max(0, now - row.time_seconds))} ago`));
    return item;
  }));
}
