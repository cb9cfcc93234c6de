import { count, some } from "./format.js";
import { byId, element, meter, redraw, setText } from "./view.js";

export function showReads({ reads, decodes, code, cache }) {
  const total = reads.cached + reads.direct + reads.decoded + reads.woke;
  const waited = reads.woke ? count(reads.woke) : "None";
  const decoded = Math.max(1, reads.decoded + reads.woke);
  // A code of this distance is Reed-Solomon or its equal, with nothing to compare and one way to decode.
  const isReedSolomon = code.minimum_distance === code.n - code.k + 1;
  const cost = isReedSolomon && decodes.operations ? ` A decoded one takes ${count(decodes.operations / decoded)} field operations a symbol.` : "";
  setText("reads-note", total ? `${waited} of ${some(total, "read")} since the start waited for a spin-up.${cost}` : "Nothing has been read since the start.");
  const groups = [[
    "How they were served",
    ...(cache.size_bytes ? [["From the cache", reads.cached]] : []),
    ["Directly", reads.direct],
    ["Decoded", reads.decoded],
    ["After a spin-up", reads.woke],
  ]];
  if (!isReedSolomon) {
    groups.push(
      ["Decoder stage", ["Peeling (BP)", decodes.bp], ["Elimination (ML)", decodes.ml]],
      ["Field operations for a decoded read", [code.name, decodes.operations / decoded], ["Reed-Solomon", decodes.reed_solomon_operations / decoded]],
    );
  }
  redraw(byId("reads"), groups, () => groups.flatMap(bars));
}

function bars([heading, ...rows]) {
  const most = Math.max(1, ...rows.map(([, value]) => value));
  return [
    element("h3", "", heading),
    ...rows.flatMap(([name, value]) => [
      element("span", "text", name),
      meter(value / most),
      element("span", "number", count(value)),
    ]),
  ];
}
