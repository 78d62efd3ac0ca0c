// The bank as a heat map, with the chosen flow's counters ringed.

import { themed } from "./colours.js";
import { $, el, fill } from "./dom.js";
import { compact } from "./format.js";

const ASPECT = 2;
const canvas = $("heat");
let counters = null;

export function showCounters(reply) {
  counters = reply instanceof Error ? null : reply;
  canvas.hidden = !counters;
  if (!counters) return fill($("heat-text"), reply.message);
  const { flow_counters: own, counters: count, cells, counters_per_cell: run } = counters;
  const unit = (counters.unit === "bytes" ? "bytes" : "counts") + (run > 1 ? ` in ${run} counters` : "");
  fill($("heat-scale"), "0 ", el("span", { className: "ramp" }), ` ${compact(Math.max(...cells))} ${unit}`);
  const lit = own ? ` The followed flow is wired to the ${own.length} ringed ones: ${own.join(", ")}.` : "";
  fill($("heat-text"), `Every flow shares these ${count.toLocaleString("en")} counters.${lit}`);
  draw();
}

function draw() {
  if (!counters || !canvas.clientWidth) return;
  const { cells, flow_counters: own, counters_per_cell: run } = counters;
  const columns = Math.ceil(Math.sqrt(cells.length * ASPECT));
  const margin = 7 * devicePixelRatio;
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  const pitch = (canvas.width - 2 * margin) / columns;
  canvas.height = Math.ceil(cells.length / columns) * pitch + 2 * margin;
  const pen = canvas.getContext("2d");
  const side = pitch - (pitch > 6 ? devicePixelRatio : 0);
  const corner = (cell) => [margin + (cell % columns) * pitch, margin + Math.floor(cell / columns) * pitch];
  const [cold, hot, hottest] = [themed("cold"), themed("hot"), Math.max(...cells, 1)];
  cells.forEach((count, cell) => {
    for (const [style, alpha] of [[cold, 1], [hot, Math.sqrt(count / hottest)]]) {
      Object.assign(pen, { fillStyle: style, globalAlpha: alpha });
      pen.fillRect(...corner(cell), side, side);
    }
  });
  Object.assign(pen, { globalAlpha: 1, strokeStyle: themed("lit"), lineWidth: 2.5 * devicePixelRatio });
  for (const counter of own ?? []) {
    const [x, y] = corner(Math.floor(counter / run));
    pen.beginPath();
    pen.arc(x + side / 2, y + side / 2, Math.min(side + 2 * devicePixelRatio, side / 2 + 5 * devicePixelRatio), 0, 2 * Math.PI);
    pen.stroke();
  }
}

new ResizeObserver(draw).observe(canvas.parentElement);
