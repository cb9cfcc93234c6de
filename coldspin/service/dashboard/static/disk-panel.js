// The selected disk: its facts, and what can be done with it.

import { act, ask } from "./actions.js";
import { get, post } from "./api.js";
import { driveWords, fillWords, isAsleep, isOut, lookOf, smartWords } from "./disk.js";
import { capital, count, percent, ranges, size, some } from "./format.js";
import { byId, setText, showFacts } from "./view.js";

const ROLES = { data: "data", parity: "parity", unused: "not needed yet" };

const isGoing = (disk) => disk.role === "leaving" || Boolean(disk.copying_to);

const ACTIONS = {
  sleep: {
    applies: (disk) => !isOut(disk) && !isAsleep(disk),
    outcome: "is going to sleep",
  },
  wake: {
    applies: isAsleep,
    outcome: "is waking",
  },
  restore: {
    applies: (disk) => !disk.writable && disk.state !== "drained",
    outcome: "is back; what it missed is rebuilt",
  },
  keep: {
    applies: (disk, status) => isGoing(disk) && disk.id < status.code.n,
    outcome: "stays as it is",
  },
  drain: {
    applies: (disk) => disk.state !== "drained" && !isGoing(disk),
    async consequence(disk) {
      const outlook = await post(`/v1/disks/${disk.id}/drain?dry_run=true`);
      return `${size(outlook.move_bytes)} will move to the other disks. The array then has its full margin without this one, and holds up to ${size(outlook.capacity_bytes)}.`;
    },
    outcome: "is being drained",
  },
  replace: {
    applies: (disk, status) => !disk.copying_to && (!disk.writable || status.fault_injection || status.free_spares > 0),
    consequence(disk, status) {
      if (status.free_spares) return isOut(disk) ? "It is rebuilt in a spare folder." : "It is copied to a spare folder, and serves until the copy is whole.";
      const erased = `Everything in ${disk.folder ?? "its folder"} is erased, and rebuilt from the other disks.`;
      return isOut(disk) ? erased : `This disk works. ${erased}`;
    },
    query: (status) => `?spare=${status.free_spares > 0}`,
    isRechecked: true,
    outcome: "is being replaced",
  },
  fail: {
    applies: (disk, status) => !isOut(disk) && status.fault_injection,
    consequence(disk, { failures_survived: margin }) {
      const left = margin > 1 ? `At least ${some(margin - 1, "more disk")} could then still fail.`
        : margin === 1 ? "One more failure after this may lose data."
        : "Some blocks may be unreadable until it is restored.";
      return `It is out of service until it is restored or replaced. ${left}`;
    },
    isRechecked: true,
    outcome: "has failed",
  },
};

let shown = null;

export function showSelected(disk, status) {
  shown = disk && [disk, status];
  [byId("selected").hidden, byId("shelf-hint").hidden] = [!disk, Boolean(disk)];
  if (!disk) return;
  setText("disk-title", `Disk ${disk.id}, ${lookOf(disk).word}`);
  setText("disk-reason", `${capital(disk.reason)}.`);
  for (const control of byId("controls").children) control.hidden = !ACTIONS[control.value].applies(disk, status);
  const spins = ["active", "idle"].includes(disk.state);
  const needsStandIns = !spins && disk.state !== "drained" && disk.role !== "unused";
  showFacts("disk-facts", [
    ["Holds", disk.state === "drained" ? "nothing" : fillWords(disk)],
    ["Role", ROLES[disk.role]],
    ["Stand-ins", needsStandIns && (disk.stand_ins ? ranges(disk.stand_ins) : "none can decode it now")],
    ["Load", spins && `${percent(disk.utilisation)} busy`],
    ["Accesses", `${some(disk.reads, "read")}, ${some(disk.writes, "write")}`],
    ["Spin-ups", `${count(disk.spin_ups)}; ${count(disk.spin_ups_left)} left today`],
    ["Drive", driveWords(disk)],
    ["SMART", disk.smart && smartWords(disk.smart), disk.smart?.health === "failing" ? "bad" : ""],
    ["Folder", disk.folder],
    ["Copying to", disk.copying_to],
    ...disk.warnings.map((warning) => ["Warning", capital(warning), "whole warm"]),
  ]);
}

async function perform(control, disk, status, note = "") {
  const { consequence, query, outcome, isRechecked } = ACTIONS[control.value];
  const name = `${control.textContent} disk ${disk.id}`;
  const said = await consequence?.(disk, status);
  if (said && !(await ask(`${name}?`, note + said, name))) return null;
  if (isRechecked) {
    const [now, { disks }] = await Promise.all([get("/v1/status"), get("/v1/disks")]);
    const diskNow = disks[disk.id] ?? disk;
    if (consequence(diskNow, now) !== said) return perform(control, diskNow, now, "The array has changed since you were asked. ");
  }
  await post(`/v1/disks/${disk.id}/${control.value}${query?.(status) ?? ""}`);
  return `Disk ${disk.id} ${outcome}.`;
}

for (const control of byId("controls").children) {
  control.addEventListener("click", () => act(() => perform(control, ...shown)));
}
