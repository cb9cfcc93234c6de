import { capital } from "./format.js";
import { select } from "./shelf.js";
import { button, byId, element, icon, redraw } from "./view.js";

export function showFindings({ findings, rebuild }) {
  // A rebuild that goes well has its bar instead.
  const shown = findings.filter(({ level, disks }) => !(rebuild.running && level === "notice" && disks.length));
  redraw(byId("findings"), shown, () => shown.map(banner));
}

function banner({ level, what, causes, next_step: step, disks }) {
  const show = () => {
    location.hash = "overview";
    select(disks[0]);
  };
  // Only the step is the daemon's own wording. A cause may hold a path, with backticks of its own.
  const stepParts = step.split("`").map((part, at) => (at % 2 ? element("code", "", part) : part));
  return element(
    "div",
    `finding ${level}`,
    icon(level === "notice" ? "notice" : "warning"),
    element(
      "div",
      "",
      element("h2", "", capital(what)),
      ...causes.map((cause) => element("p", "", `${capital(cause)}.`)),
      element("p", "step", element("b", "", "Next step: "), ...stepParts),
    ),
    disks.length && button("", show, `Show disk ${disks[0]}`),
  );
}
