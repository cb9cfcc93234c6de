// Browsing by folder. The place and the folder are in the address, so that Back and bookmarks work.

import { act } from "./actions.js";
import { get } from "./api.js";
import { download, removeBlock, removeFolder, uploadFiles } from "./file-actions.js";
import { capital, moment, size } from "./format.js";
import { Place } from "./place.js";
import { button, byId, element, icon, redraw, setText } from "./view.js";

const PAGE_ROWS = 100;

// Where each page before the present one ended.
let markers = [];
let [next, latest, access] = [null, 0, "off"];

function where() {
  const query = new URLSearchParams(location.hash.split("?")[1]);
  return [new Place(query.get("in") ?? ""), query.get("folder") ?? ""];
}

const address = (place, folder) => `#files?${new URLSearchParams({ in: place, folder })}`;

const link = (place, folder, ...children) => Object.assign(element("a", "", ...children), { href: address(place.id, folder) });

export async function showFiles(status) {
  access = status.buckets_over_rest;
  await Promise.all([showPlaces(), showFolder(status.health === "salvage")]);
}

async function showPlaces() {
  const [place] = where();
  let answers;
  try {
    answers = await Promise.all([get("/v1/namespaces"), access === "off" ? { buckets: [] } : get("/v1/buckets")]);
  } catch {
    // A busy daemon may refuse these. The listing then says so.
    return;
  }
  const groups = [["Namespaces", "namespace", answers[0].namespaces], ["S3 buckets", "bucket", answers[1].buckets]];
  redraw(byId("place"), [place.id, groups], () => [
    new Option("Blocks", ""),
    ...groups.flatMap(([label, kind, found]) => {
      // A namespace with no block left is not listed, but can still be written to.
      const names = [...new Set([...found, place.fields[kind]])].filter(Boolean);
      const options = names.map((name) => new Option(name, `${kind}/${name}`, false, place.fields[kind] === name));
      return names.length ? [Object.assign(element("optgroup", "", ...options), { label })] : [];
    }),
  ]);
}

async function showFolder(mayOmitKeys) {
  const [[place, folder], turn, filter] = [where(), ++latest, byId("filter").value];
  const query = { prefix: folder + filter, delimiter: "/", after: markers.at(-1) ?? "", limit: PAGE_ROWS, metadata: true };
  let [page, note] = [{ blocks: [], folders: [], next: null }, filter ? "No name here starts with that." : "Nothing is stored here."];
  if (mayOmitKeys) note = "No name is known here, but in salvage mode there may be keys that cannot be listed.";
  try {
    page = await place.list(query);
  } catch (error) {
    if (!error.status || error.status === 401) throw error;
    note = `${capital(error.message)}.`;
  }
  if (turn !== latest) return;
  next = page.next;
  const mayRead = !place.isBucket || access === "read";
  byId("upload").hidden = place.isBucket;
  setText("bucket-note", !place.isBucket ? "" : `A bucket is changed only through S3.${mayRead ? "" : " To download here, give the daemon a token or set buckets_over_rest to read."}`);
  redraw(byId("path"), [place.id, folder], () => crumbs(place, folder));
  redraw(byId("files").tBodies[0], [place.id, folder, page, mayRead], () => [
    ...page.folders.map((name) => folderRow(place, folder, name)),
    ...page.blocks.map((block) => blockRow(place, folder, block, mayRead)),
  ]);
  byId("files").hidden = !page.folders.length && !page.blocks.length;
  setText("no-files", byId("files").hidden ? note : "");
  byId("pages").hidden = next === null && !markers.length;
  [byId("previous").disabled, byId("next").disabled] = [!markers.length, next === null];
}

// Keys such as "a//b" and "a/" have steps with no name.
const shownName = (name) => name || element("i", "muted", "(no name)");

function crumbs(place, folder) {
  const steps = folder.split("/").slice(0, -1);
  const links = steps.map((step, at) => link(place, `${steps.slice(0, at + 1).join("/")}/`, shownName(step)));
  return [link(place, "", "Top"), ...links];
}

function control(verb, key, iconName, action) {
  const node = button("bare", () => act(action), icon(iconName));
  return Object.assign(node, { ariaLabel: `${verb} ${key}`, title: verb });
}

function row(name, bytes, modified, ...controls) {
  return element("tr", "", element("td", "text", name), element("td", "number", bytes), element("td", "wide muted", modified), element("td", "controls", ...controls));
}

function folderRow(place, parent, folder) {
  const name = link(place, folder, icon("folder"), element("span", "", shownName(folder.slice(parent.length, -1))));
  name.className = "beside";
  return row(name, "", "", !place.isBucket && control("Delete", folder, "bin", () => removeFolder(place, folder)));
}

function blockRow(place, folder, { key, size: bytes, modified, lost }, mayRead) {
  const mark = lost && Object.assign(element("span", "badge lost", "Lost"), { title: "Some or all of its bytes cannot be read" });
  return row(
    element("span", "beside", icon(lost ? "warning" : "file"), element("span", "", shownName(key.slice(folder.length))), mark),
    size(bytes),
    moment(modified),
    mayRead && !lost && control("Download", key, "download", () => download(place, key)),
    !place.isBucket && control("Delete", key, "bin", () => removeBlock(place, key, bytes)),
  );
}

function turnTo(newMarkers) {
  markers = newMarkers;
  document.dispatchEvent(new Event("outdated"));
}

window.addEventListener("hashchange", () => {
  [markers, byId("filter").value] = [[], ""];
  // The old rows would still act on the place that was left.
  latest++;
  redraw(byId("files").tBodies[0], null, () => []);
});
byId("place").addEventListener("change", () => {
  location.hash = address(byId("place").value, "");
});
byId("filter").addEventListener("input", () => turnTo([]));
byId("previous").addEventListener("click", () => turnTo(markers.slice(0, -1)));
byId("next").addEventListener("click", () => next === markers.at(-1) || turnTo([...markers, next]));
byId("file").addEventListener("change", () => {
  byId("key").disabled = byId("file").files.length > 1;
});
byId("upload").addEventListener("submit", (event) => {
  event.preventDefault();
  const [[place, folder], files] = [where(), [...byId("file").files]];
  const named = files.map((file) => [folder + ((files.length === 1 && byId("key").value) || file.name), file]);
  byId("upload").reset();
  byId("key").disabled = false;
  act(() => uploadFiles(place, named));
});
