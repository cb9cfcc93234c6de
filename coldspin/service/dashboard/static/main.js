import { get, token } from "./api.js";
import { showEvents } from "./events.js";
import { showFigures } from "./figures.js";
import { showFiles } from "./files.js";
import { showFindings } from "./findings.js";
import { showHistory } from "./history.js";
import { showJobs } from "./jobs.js";
import { showReads } from "./reads.js";
import { showShelf } from "./shelf.js";
import { byId, setText } from "./view.js";

const POLL_MILLISECONDS = 1000;
const HEALTH = { ok: "Healthy", rebuilding: "Rebuilding", degraded: "Degraded", damaged: "Damaged", salvage: "Salvage mode" };
const PAGES = {
  async overview(status) {
    const [energy, { disks }] = await Promise.all([get("/v1/energy"), get("/v1/disks")]);
    showFigures(status, energy);
    showShelf(disks, status);
    showReads(status);
    await Promise.all([showHistory(status), showEvents("latest", 6)]);
  },
  files: showFiles,
  events: () => showEvents("events", 200),
};
const main = document.querySelector("main");

function currentPage() {
  const name = location.hash.slice(1).split("?")[0];
  return Object.hasOwn(PAGES, name) ? name : "overview";
}

function showHealth(text, className) {
  setText("health", text);
  byId("health").className = `badge ${className}`;
  document.title = className === "ok" ? "coldspin" : `${text} · coldspin`;
}

async function refresh() {
  const page = currentPage();
  for (const name of Object.keys(PAGES)) {
    byId(`${name}-page`).hidden = name !== page;
    document.querySelector(`.top a[href="#${name}"]`).ariaCurrent = name === page ? "page" : null;
  }
  let problem = null;
  try {
    const askedAt = performance.now();
    const status = await get("/v1/status");
    const clock = status.time_scale === 1 ? "" : ` · clock ×${status.time_scale}`;
    main.hidden = false;
    showHealth(HEALTH[status.health], status.health);
    setText("setup", `${status.code.name} · ${status.layout} layout · ${status.policy} policy${clock}`);
    showFindings(status);
    showJobs(status, askedAt);
    await PAGES[page](status);
  } catch (error) {
    problem = error;
    console.warn(error);
  }
  const needsToken = problem?.status === 401;
  byId("sign-in").hidden = !needsToken;
  setText("token-refused", needsToken && token.get() ? "That token is wrong." : "");
  byId("unreachable").hidden = !problem || needsToken;
  main.hidden ||= needsToken;
  main.classList.toggle("stale", Boolean(problem));
  if (problem) showHealth(needsToken ? "Signed out" : "Unreachable", "");
}

async function poll() {
  if (!document.hidden) await refresh();
  setTimeout(poll, POLL_MILLISECONDS);
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value);
  byId("sign-in").reset();
  refresh();
});
document.addEventListener("outdated", refresh);
window.addEventListener("hashchange", refresh);
poll();
