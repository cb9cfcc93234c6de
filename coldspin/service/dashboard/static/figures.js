// The figures at the top, apart from the energy saved, which follows the history's span.

import { count, lostText, size, watts } from "./format.js";
import { byId, fillLevel, meter, redraw, setText } from "./view.js";

export function showFigures(status, energy) {
  const { disk_states: states, capacity_bytes: capacity, free_bytes: free } = status;
  const members = Object.values(states).reduce((sum, each) => sum + each) - states.drained;
  setText("asleep", count(states.standby));
  setText("asleep-of", `of ${members}`);
  setText("asleep-note", `${watts(energy.watts)} now; ${watts(energy.baseline_watts)} if always on`);

  const margin = status.failures_survived;
  setText("margin", margin > 0 ? count(margin) : "None");
  setText("margin-unit", margin > 1 ? "disks, any of them" : margin > 0 ? "disk, any one" : "");
  setText("margin-note", marginNote(status));
  byId("margin").className = margin > 0 ? "" : "bad";

  const share = capacity && 1 - free / capacity;
  const landed = status.landed_bytes ? `, ${size(status.landed_bytes)} to settle` : "";
  setText("stored", size(status.stored_bytes));
  setText("stored-of", `of ${size(capacity)}`);
  setText("stored-note", `${size(free)} free${landed}`);
  redraw(byId("fill"), share, () => [meter(share, fillLevel(share))]);
}

function marginNote({ failures_survived: margin, failures_survived_without_wake: withoutWake, lost_blocks: lost, health }) {
  if (lost) return `${lostText(lost)} already`;
  if (margin < 0 || ["damaged", "salvage"].includes(health)) return "Some data may be unreadable already";
  if (margin === 0) return "One more failure may lose data";
  return withoutWake > 0 && withoutWake < margin ? `With no data lost; ${withoutWake} with no wake` : "With no data lost";
}
