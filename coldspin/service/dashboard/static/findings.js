import { capital, count, size } from "./format.js";
import { select } from "./shelf.js";
import { button, byId, element, icon, redraw } from "./view.js";

export function showFindings({ findings, rebuild, lost_blocks: lostBlocks, lost_bytes: lostBytes }) {
  // A rebuild that goes well has its bar instead.
  const shown = findings.filter(({ level, disks }) => !(rebuild.running && level === "notice" && disks.length));
  redraw(byId("findings"), [shown, lostBlocks, lostBytes], () => shown.map((finding) => banner(finding, lostBlocks, lostBytes)));
}

function lostNames(lost, blocks, bytes) {
  const rest = blocks > lost.length ? `And ${count(blocks - lost.length)} more; ` : "";
  return [
    element("ul", "lost", ...lost.map(({ name }) => element("li", "text", name))),
    element("p", "", `${rest}${size(bytes)} in all. `, element("code", "", "coldspin ls --lost --everywhere"), " lists them, and wakes no disk."),
  ];
}

function banner({ level, what, causes, next_step: step, disks, lost }, lostBlocks, lostBytes) {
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
      ...(lost.length ? lostNames(lost, lostBlocks, lostBytes) : []),
      ...causes.map((cause) => element("p", "", `${capital(cause)}.`)),
      element("p", "step", element("b", "", "Next step: "), ...stepParts),
    ),
    disks.length && button("", show, `Show disk ${disks[0]}`),
  );
}
