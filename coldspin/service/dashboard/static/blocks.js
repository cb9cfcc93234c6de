import { blockPath, getJson, request } from "./api.js";
import { byId, element, showOutcome, size } from "./view.js";

const SHOWN = 50;
const WAYS = { cached: "read from the cache", direct: "read directly", decoded: "decoded, with no spin-up", woke: "read after a spin-up" };

let shown = "";

export async function showBlocks() {
  const query = new URLSearchParams({ prefix: byId("prefix").value, limit: SHOWN });
  const page = await getJson(`/v1/blocks?${query}`);
  // An unchanged list is left alone, so that the keyboard's focus survives.
  if (shown === (shown = JSON.stringify(page))) return;
  const note = page.next ? "There are more; type a prefix to see them." : "No blocks here.";
  const notes = page.next || !page.blocks.length ? [element("li", "muted", note)] : [];
  byId("blocks").replaceChildren(...page.blocks.map(row), ...notes);
}

export function watchBlocks(refresh) {
  byId("prefix").addEventListener("input", refresh);
  byId("upload").addEventListener("submit", (event) => {
    event.preventDefault();
    const [file] = byId("file").files;
    const key = byId("key").value || file.name;
    showOutcome("block-outcome", async () => {
      const response = await request(blockPath(key), { method: "PUT", body: file });
      byId("upload").reset();
      return `${response.status === 201 ? "Stored" : "Overwrote"} ${key}, ${size(file.size)}.`;
    }).then(refresh);
  });
  byId("flush").addEventListener("click", () => {
    showOutcome("block-outcome", async () => {
      await request("/v1/flush", { method: "POST" });
      return "All blocks are now in the array's code.";
    }).then(refresh);
  });
}

function row({ key, size: bytes }) {
  const [item, button] = [element("li"), element("button", "", "Download")];
  button.setAttribute("aria-label", `Download ${key}`);
  button.addEventListener("click", () => showOutcome("block-outcome", () => download(key)));
  item.append(element("span", "text", key), element("span", "muted", size(bytes)), button);
  return item;
}

// A plain link could not carry the token.
async function download(key) {
  const response = await request(blockPath(key));
  const href = URL.createObjectURL(await response.blob());
  Object.assign(element("a"), { href, download: key.split("/").at(-1) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  return `${key} was ${WAYS[response.headers.get("Coldspin-Read")]}.`;
}
