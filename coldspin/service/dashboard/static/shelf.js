// The disks, as tiles or as a list. Both are updated in place, so that the focus survives.

import { driveWords, fillOf, fillWords, healthWords, isOut, lookOf, rebuiltShare, troubleOf } from "./disk.js";
import { showSelected } from "./disk-panel.js";
import { count, fillText, size } from "./format.js";
import { button, byId, element, fillLevel, icon, meter, redraw, setText, watchChoice } from "./view.js";

const LEAST_TILE_PIXELS = 72;
const LEAST_PHONE_TILE_PIXELS = 50;
const MOST_ROWS_OF_LARGE_TILES = 4;
const LARGE_TILE_PIXELS = 98;

const [tiles, rows] = [byId("shelf"), byId("disk-list").tBodies[0]];
const view = watchChoice("shelf-view", draw);

let [disks, status, selected, columns] = [[], null, null, 1];
let mustScroll = false;

export function showShelf(newDisks, newStatus) {
  [disks, status] = [newDisks, newStatus];
  const { data_disks: used, max_data_disks: most, reason } = status.width;
  setText("width", status.layout === "packed"
    ? `Data lies on ${used} of ${most} data disks: ${reason}.`
    : status.policy === "coded" ? "A disk sleeps while the others can decode its data, so no read waits for it." : "Data lies on every disk.");
  draw();
}

export function select(id) {
  [selected, mustScroll] = [id, true];
  draw();
}

function toggle(id) {
  select(id === selected ? null : id);
}

function draw() {
  if (!status || byId("overview-page").hidden) return;
  if (tiles.children.length !== disks.length) {
    tiles.replaceChildren(...disks.map(({ id }) => button("", () => toggle(id))));
    rows.replaceChildren(...disks.map(newRow));
  }
  [tiles.hidden, byId("disk-list").hidden] = [view() !== "tiles", view() !== "list"];
  const standIns = new Set(disks[selected]?.stand_ins);
  if (view() === "tiles") arrange();
  for (const disk of disks) (view() === "tiles" ? paintTile : paintRow)(disk, standIns.has(disk.id));
  showSelected(disks[selected], status);
  if (mustScroll) byId("selected").scrollIntoView({ block: "nearest" });
  mustScroll = false;
}

// Rows of even length that fill the card.
function arrange() {
  const width = tiles.clientWidth;
  const rowsFor = (pixels) => Math.ceil(disks.length / Math.max(1, Math.floor(width / pixels)));
  const small = rowsFor(width < 500 ? LEAST_PHONE_TILE_PIXELS : LEAST_TILE_PIXELS);
  columns = Math.ceil(disks.length / Math.min(rowsFor(LARGE_TILE_PIXELS), Math.max(small, MOST_ROWS_OF_LARGE_TILES)));
  tiles.style.setProperty("--columns", columns);
}

function paintTile(disk, standsIn) {
  const [tile, look, fill] = [tiles.children[disk.id], lookOf(disk), fillOf(disk)];
  const shown = {
    ...look,
    word: standsIn ? "stands in" : look.word,
    name: disk.device?.split("/").at(-1) ?? "",
    note: noteOf(disk),
    fill: Math.ceil(100 * fill) / 100,
    amount: disk.state === "drained" ? "" : size(disk.used_bytes),
    share: disk.state === "drained" ? "" : fillText(fill),
  };
  redraw(tile, shown, () => [
    element("span", "head", element("b", "", `${disk.id}`), element("span", "device", shown.name), icon(shown.icon)),
    element("span", "state", shown.word, shown.note && element("span", "note", ` · ${shown.note}`)),
    element("span", "amount", element("span", "", shown.amount), element("span", "", shown.share)),
    meter(shown.fill, fillLevel(fill)),
  ]);
  tile.className = `disk ${look.kind}${standsIn ? " stand-in" : ""}`;
  tile.title = disk.reason;
  tile.tabIndex = disk.id === (disks[selected]?.id ?? 0) ? 0 : -1;
  tile.ariaLabel = `Disk ${disk.id}, ${shown.word}, ${fillText(fill)} full, ${healthWords(disk)}`;
  tile.ariaPressed = disk.id === selected;
}

// Only what sets the disk apart from the others.
function noteOf(disk) {
  if (isOut(disk)) return "";
  if (disk.rebuild) return rebuiltShare(disk);
  if (troubleOf(disk)) return disk.smart?.health === "failing" ? "failing" : "warning";
  return ["parity", "unused"].includes(disk.role) ? disk.role : disk.temperature === "hot" ? "hot" : "";
}

function newRow({ id }) {
  const name = button("bare", () => toggle(id), `${id}`);
  name.ariaLabel = `Disk ${id}`;
  const cells = ["", "", "wide text", "wide text", "", "wide number"].map((className) => element("td", className));
  return element("tr", "", element("th", "", name), ...cells);
}

function paintRow(disk, standsIn) {
  const [row, look, fill] = [rows.children[disk.id], lookOf(disk), fillOf(disk)];
  const [, state, filled, ...others] = row.children;
  const word = standsIn ? "stands in" : look.word;
  redraw(state, [look.icon, word], () => [element("span", "beside", icon(look.icon), word)]);
  redraw(filled, fillWords(disk), (words) => [element("span", "beside", meter(fill, fillLevel(fill)), element("span", "wide", words))]);
  const texts = [disk.folder ?? "", driveWords(disk) || "–", healthWords(disk), count(disk.spin_ups)];
  others.forEach((cell, at) => redraw(cell, [texts[at]], (text) => text));
  row.className = `${look.kind}${disk.id === selected ? " chosen" : ""}`;
}

tiles.addEventListener("keydown", (event) => {
  const step = { ArrowRight: 1, ArrowLeft: -1, ArrowDown: columns, ArrowUp: -columns }[event.key];
  const next = [...tiles.children].indexOf(event.target) + step;
  if (disks[next]) {
    event.preventDefault();
    selected = next;
    draw();
    tiles.children[next].focus();
  }
});
window.addEventListener("resize", draw);
