// How a disk is put into words, wherever it is shown.

import { count, fillText, size } from "./format.js";

const STATES = {
  active: ["spinning", "busy"],
  idle: ["spinning", "spinning"],
  spinning_down: ["down", "stopping"],
  standby: ["moon", "asleep"],
  spinning_up: ["up", "waking"],
  failed: ["cross", "failed"],
  drained: ["dash", "drained"],
};

export const isOut = (disk) => ["failed", "drained"].includes(disk.state);

export const isAsleep = (disk) => ["standby", "spinning_down"].includes(disk.state);

export const fillOf = (disk) => disk.size_bytes && disk.used_bytes / disk.size_bytes;

export const fillWords = (disk) => `${size(disk.used_bytes)} of ${size(disk.size_bytes)} (${fillText(fillOf(disk))})`;

// Its icon, its word, and its class in the style sheets.
export function lookOf(disk) {
  const [icon, word] = STATES[disk.state];
  if (isOut(disk)) return { icon, word, kind: disk.state };
  if (disk.rebuild) return { icon: "turning", word: "rebuilding", kind: "attention" };
  if (!disk.writable) return { icon: "warning", word: "read-only", kind: "attention" };
  if (disk.copying_to) return { icon: "turning", word: "copying", kind: "attention" };
  if (disk.role === "leaving") return { icon: "turning", word: "leaving", kind: "attention" };
  if (troubleOf(disk)) return { icon: "warning", word, kind: "attention" };
  return { icon, word, kind: isAsleep(disk) ? "asleep" : "working" };
}

export function troubleOf({ smart, warnings }) {
  return smart?.health === "failing" ? "SMART failing" : warnings.length ? "warning" : "";
}

export const rebuiltShare = ({ rebuild }) => `${Math.floor((100 * rebuild.done) / rebuild.total)}%`;

export function healthWords(disk) {
  if (isOut(disk)) return disk.state;
  if (disk.rebuild) return `${rebuiltShare(disk)} rebuilt`;
  return troubleOf(disk) || (!disk.writable ? "read-only" : disk.smart ? `SMART ${disk.smart.health}` : "ok");
}

export function smartWords(smart) {
  return [
    smart.health,
    smart.cause,
    smart.temperature_celsius !== null && `${smart.temperature_celsius} °C`,
    smart.start_stop_count !== null && `${count(smart.start_stop_count)} starts`,
    smart.bad_sectors && `${count(smart.bad_sectors)} bad sectors`,
  ].filter(Boolean).join(", ");
}

export const driveWords = ({ device, serial }) => [device, serial && `serial ${serial}`].filter(Boolean).join(", ");
