// The selected disk: its facts, and what can be done with it.

import { act, ask } from "./actions.js";
import { post } from "./api.js";
import { driveWords, fillWords, isAsleep, isOut, lookOf, smartWords } from "./disk.js";
import { capital, count, percent, ranges, size, some } from "./format.js";
import { byId, setText, showFacts } from "./view.js";

const ROLES = { data: "data", parity: "parity", unused: "not needed yet" };

const isGoing = (disk) => disk.role === "leaving" || Boolean(disk.copying_to);
const isCopied = (disk, status) => !isOut(disk) && status.spare_folders > 0;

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
    applies: (disk, status) => !disk.copying_to && (!disk.writable || status.fault_injection || status.spare_folders > 0),
    consequence(disk, status) {
      if (isCopied(disk, status)) return "It is copied to a spare folder, and serves until the copy is whole.";
      const erased = `everything in ${disk.folder ?? "its folder"} is erased, and rebuilt from the other disks.`;
      if (status.spare_folders) return `It is rebuilt in a spare folder. If none is free, ${erased}`;
      return isOut(disk) ? capital(erased) : `This disk works. ${capital(erased)}`;
    },
    // What was asked about is what is done, even if the disk's state has changed meanwhile.
    query: (disk, status) => (isCopied(disk, status) ? "?spare=true" : ""),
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

for (const control of byId("controls").children) {
  control.addEventListener("click", () => act(async () => {
    const [[disk, status], { consequence, query, outcome }] = [shown, ACTIONS[control.value]];
    const name = `${control.textContent} disk ${disk.id}`;
    if (consequence && !(await ask(`${name}?`, await consequence(disk, status), name))) return null;
    await post(`/v1/disks/${disk.id}/${control.value}${query?.(disk, status) ?? ""}`);
    return `Disk ${disk.id} ${outcome}.`;
  }));
}
