import { request } from "./api.js";
import { byId, count, element, setText, showOutcome, size } from "./view.js";

const STATES = {
  active: ["●", "busy"],
  idle: ["○", "spinning"],
  spinning_down: ["↓", "stopping"],
  standby: ["☾", "asleep"],
  spinning_up: ["↑", "waking"],
  failed: ["✕", "failed"],
  drained: ["–", "drained"],
};
const STEPS = { ArrowRight: 1, ArrowLeft: -1 };

let disks = [];
let status = null;
let selected = null;

export function showShelf(newDisks, newStatus) {
  [disks, status] = [newDisks, newStatus];
  const shelf = byId("shelf");
  // Tiles are updated in place, so that the keyboard's focus survives.
  if (shelf.children.length !== disks.length) {
    shelf.replaceChildren(...disks.map(newTile));
    selected = null;
  }
  const standIns = new Set(disks[selected]?.stand_ins);
  disks.forEach((disk) => paintTile(shelf.children[disk.id], disk, standIns.has(disk.id)));
  showSelected(disks[selected]);
}

export function watchShelf(refresh) {
  byId("shelf").addEventListener("keydown", (event) => {
    const tiles = byId("shelf").children;
    const columns = getComputedStyle(byId("shelf")).gridTemplateColumns.split(" ").length;
    const step = { ...STEPS, ArrowDown: columns, ArrowUp: -columns }[event.key];
    const next = tiles[[...tiles].indexOf(event.target) + step];
    if (next) {
      event.preventDefault();
      next.focus();
      next.click();
    }
  });
  for (const button of byId("controls").children) {
    button.addEventListener("click", async () => {
      const [id, action] = [selected, button.dataset.action];
      const mayEraseGoodDisk = action === "replace" && !["failed", "drained"].includes(disks[id].state);
      if (mayEraseGoodDisk && !confirm(`Disk ${id} works. Copy it to a spare or, if none is configured, erase it and rebuild it?`)) return;
      if (action === "drain" && !confirm(`Move everything off disk ${id}, and go on without it?`)) return;
      await showOutcome("disk-outcome", async () => {
        await request(`/v1/disks/${id}/${action}`, { method: "POST" });
        return `Done: ${action} disk ${id}.`;
      });
      refresh();
    });
  }
}

function newTile({ id }) {
  const tile = element("button");
  tile.append(element("b"), element("span"), element("span"));
  tile.addEventListener("click", () => {
    selected = id;
    setText("disk-outcome", "");
    showShelf(disks, status);
  });
  return tile;
}

function paintTile(tile, disk, standsIn) {
  const [symbol, word] = STATES[disk.state];
  const rebuilt = disk.rebuild && `${Math.floor((100 * disk.rebuild.done) / disk.rebuild.total)}%`;
  const heat = disk.temperature === "hot" ? "▲ hot" : "cold";
  const use = disk.copying_to ? "copying" : { data: heat, mixed: heat, drained: "empty" }[disk.role] ?? disk.role;
  const role = disk.writable || ["failed", "drained"].includes(disk.state) ? use : "read-only";
  const lines = [`${symbol} ${disk.id}`, rebuilt ? "rebuild" : word, standsIn ? "stands in" : rebuilt || role];
  lines.forEach((line, row) => {
    if (tile.children[row].textContent !== line) tile.children[row].textContent = line;
  });
  tile.className = `disk ${disk.state}`;
  tile.classList.toggle("rebuilding", Boolean(rebuilt));
  tile.classList.toggle("stand-in", standsIn);
  tile.title = disk.reason;
  tile.tabIndex = disk.id === (selected ?? 0) ? 0 : -1;
  tile.setAttribute("aria-label", `Disk ${disk.id}, ${lines[1]}, ${lines[2]}`);
  tile.setAttribute("aria-pressed", disk.id === selected);
}

function showSelected(disk) {
  setText("disk-title", disk ? `Disk ${disk.id}, ${STATES[disk.state][1]}:` : "Select a disk");
  setText("disk-reason", disk ? `${disk.reason}.` : "to see why it sleeps or spins, and which disks stand in for it.");
  setText("disk-detail", disk ? details(disk) : "");
  const [failed, asleep] = [disk?.state === "failed", ["standby", "spinning_down"].includes(disk?.state)];
  const [drained, going] = [disk?.state === "drained", disk?.role === "leaving" || Boolean(disk?.copying_to)];
  const allowed = {
    sleep: !failed && !drained && !asleep,
    wake: asleep,
    fail: !failed && !drained && status.fault_injection,
    restore: !disk?.writable && !drained,
    replace: !disk?.copying_to && (!disk?.writable || status.fault_injection),
    drain: !drained && !going,
    keep: going && disk.id < status.code.n,
  };
  for (const button of byId("controls").children) {
    button.disabled = !disk || !allowed[button.dataset.action];
  }
}

function driveDetails({ device, serial, smart, warnings }) {
  const facts = [
    device,
    serial && `serial ${serial}`,
    smart && `SMART ${smart.health}`,
    smart?.temperature_celsius && `${smart.temperature_celsius} °C`,
    smart?.start_stop_count && `${count(smart.start_stop_count)} starts`,
  ].filter(Boolean);
  return (facts.length ? ` Drive: ${facts.join(", ")}.` : "") + warnings.map((each) => ` Warning: ${each}.`).join("");
}

function details(disk) {
  if (disk.state === "drained") return "Replace puts a blank disk in its place.";
  const facts = `Holds ${size(disk.used_bytes)} of ${size(disk.size_bytes)} in ${disk.folder}; reads: ${count(disk.reads)}, writes: ${count(disk.writes)}, spin-ups: ${disk.spin_ups}.${driveDetails(disk)}`;
  if (disk.state === "active" || disk.state === "idle") return facts;
  if (disk.role === "unused") return `The array does not need it yet. ${facts}`;
  if (!disk.stand_ins) return `The spinning disks cannot decode its data now. ${facts}`;
  return `${disk.stand_ins.length} highlighted disks stand in for it: its data is decoded from them. ${facts}`;
}
