// Each of these returns the sentence to show, or null if it was called off.

import { ask, say } from "./actions.js";
import { credentials, get, Refusal, refusalOf } from "./api.js";
import { count, size, some } from "./format.js";
import { progress } from "./jobs.js";
import { byId, element } from "./view.js";

const WAYS = {
  cached: "read from the cache",
  direct: "read directly",
  decoded: "decoded, with no spin-up",
  woke: "read after a spin-up",
};
const BATCH = 1000;
const MOST_COUNTED = 10_000;
const WATCH_MILLISECONDS = 300;
const MOST_LOOKS = 200;

// The browser follows a link by itself, so no byte passes through this page.
export async function download(place, key) {
  const { id, url } = await place.link(key);
  Object.assign(element("a"), { href: url, download: "" }).click();
  say(`Fetching ${key}…`);
  for (let look = 0; look < MOST_LOOKS; look++) {
    await new Promise((resolve) => setTimeout(resolve, WATCH_MILLISECONDS));
    const { read, error } = await get(`/v1/downloads/${id}`);
    if (error) throw new Refusal(503, error);
    if (read) return `${key} is ${WAYS[read]}.`;
  }
  return null;
}

export async function removeBlock(place, key, bytes) {
  if (!(await ask(`Delete this block${place.where}?`, `${key}, ${size(bytes)}. This cannot be undone.`, "Delete"))) return null;
  const { deleted } = await place.remove([key]);
  return deleted.length ? `Deleted ${key}.` : `${key} was gone already.`;
}

export async function removeFolder(place, folder) {
  const { blocks, next } = await place.list({ prefix: folder, limit: MOST_COUNTED });
  const bytes = blocks.reduce((sum, block) => sum + block.size, 0);
  const amount = next === null ? `${some(blocks.length, "block")}, ${size(bytes)}` : `more than ${some(blocks.length, "block")}`;
  if (!(await ask(`Delete this folder${place.where}?`, `${folder} holds ${amount}. This cannot be undone.`, "Delete"))) return null;
  // No block that was not counted goes, unless there were too many to count.
  let [keys, after, deleted] = [blocks.map(({ key }) => key), next, 0];
  try {
    while (keys.length) {
      deleted += (await place.remove(keys.splice(0, BATCH))).deleted.length;
      say(`Deleting ${folder}: ${count(deleted)} so far…`);
      if (keys.length || after === null) continue;
      const page = await place.list({ prefix: folder, after, limit: BATCH });
      [keys, after] = [page.blocks.map(({ key }) => key), page.next];
    }
  } catch (error) {
    throw stoppedAfter(`${some(deleted, "block")} deleted`, deleted, error);
  }
  return `Deleted ${folder}, with ${some(deleted, "block")}.`;
}

export async function uploadFiles(place, named) {
  const taken = new Set();
  say("Checking the names…");
  for (const [key] of named) if (await place.has(key)) taken.add(key);
  say("");
  const stored = taken.size === 1 ? `${[...taken][0]} is` : `${count(taken.size)} of these names are`;
  if (taken.size && !(await ask(`Overwrite${place.where}?`, `${stored} stored already. The old bytes cannot be brought back.`, "Overwrite"))) return null;

  const [total, began, shown] = [named.reduce((sum, [, file]) => sum + file.size, 0), performance.now(), element("div")];
  let [bytes, files] = [0, 0];
  byId("sending").append(shown);
  try {
    for (const [key, file] of named) {
      await send(place.pathOf(key), file, taken.has(key) ? {} : { "If-None-Match": "*" }, (sent) => {
        const rate = (1000 * (bytes + sent)) / (performance.now() - began);
        const task = { done_bytes: bytes + sent, total_bytes: total, bytes_per_second: rate, seconds_left: rate ? (total - bytes - sent) / rate : null };
        shown.replaceChildren(progress(`Storing ${key}`, task));
      });
      [bytes, files] = [bytes + file.size, files + 1];
    }
  } catch (error) {
    throw stoppedAfter(`${files} of ${named.length} files stored`, files, error);
  } finally {
    shown.remove();
  }
  return `Stored ${files === 1 ? named[0][0] : some(files, "file")}, ${size(total)}.`;
}

function stoppedAfter(what, done, error) {
  return done ? new Refusal(error.status, `stopped with ${what}: ${error.status ? error.message : "the daemon did not answer"}`) : error;
}

// Unlike fetch, this tells how much has been sent.
function send(path, file, headers, onProgress) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PUT", path);
    for (const [name, value] of Object.entries({ ...credentials(), ...headers })) request.setRequestHeader(name, value);
    request.upload.onprogress = ({ loaded }) => onProgress(loaded);
    request.onload = () => (request.status < 300 ? resolve() : reject(refusalOf(request.status, request.responseText)));
    request.onerror = () => reject(new Error("no answer"));
    onProgress(0);
    request.send(file);
  });
}
