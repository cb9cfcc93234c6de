import { getJson, token } from "./api.js";
import { showBlocks, watchBlocks } from "./blocks.js";
import { showPower } from "./chart.js";
import { showShelf, watchShelf } from "./shelf.js";
import { showEvents, showSummary } from "./summary.js";
import { byId, setText } from "./view.js";

const POLL_MILLISECONDS = 1000;
const main = document.querySelector("main");

async function refresh() {
  let problem = null;
  try {
    const paths = ["status", "energy", "disks", "events"];
    const [status, energy, { disks }, { events }] = await Promise.all(paths.map((path) => getJson(`/v1/${path}`)));
    main.hidden = false;
    showSummary(status, energy);
    showShelf(disks, status);
    showPower(energy);
    showEvents(events, energy.elapsed_seconds);
    // A busy daemon may refuse the listing; the next poll tries again.
    await showBlocks().catch(() => {});
  } catch (error) {
    problem = error;
  }
  const needsToken = problem?.status === 401;
  byId("sign-in").hidden = !needsToken;
  setText("token-refused", needsToken && token.get() ? "That token is wrong." : "");
  byId("unreachable").hidden = !problem || needsToken;
  main.classList.toggle("stale", Boolean(problem));
  if (problem) {
    setText("health", needsToken ? "signed out" : "unreachable");
    byId("health").classList.remove("ok");
  }
}

async function poll() {
  await refresh();
  setTimeout(poll, POLL_MILLISECONDS);
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set(byId("token").value);
  byId("sign-in").reset();
  refresh();
});
watchShelf(refresh);
watchBlocks(refresh);
poll();
