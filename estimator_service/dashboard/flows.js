// The table of flows or groups. Rows are kept from one refresh to the next, so the keyboard keeps its place.

import { colourOf } from "./colours.js";
import { $, el, fill } from "./dom.js";
import { error, interval, percent, rate, rateWithUnit, unitName } from "./format.js";
import { grouping } from "./groups.js";
import { nameOf } from "./names.js";
import { narrowTo } from "./question.js";
import { choose, onChange, onNewQuestion, view } from "./view.js";

const SHORT_LIST = 10;
const HOLD_MS = 1500;
const COLUMNS = ["rate", "share", "interval", "exact", "exact"];
const byName = new Intl.Collator("en", { numeric: true });
const body = $("flows").tBodies[0];
const headings = [...$("flows").querySelectorAll("[data-sort]")];

let rows = new Map();
let latest = null;
let expanded = false;
let heldUntil = 0;

/** Show a reply of /v1/rates, beside one of /v1/truth: null if there is none, and undefined if it may yet come. */
export function showFlows(rates, truth) {
  const exact = new Map(truth?.flows.map((flow) => [flow.id, flow.rate]));
  const flows = rates.flows.map((flow) => ({
    ...flow,
    name: nameOf(flow.id, Boolean(view.group_by)),
    width: flow.high - flow.low,
    exact: exact.get(flow.id),
    error: flow.rate / exact.get(flow.id) - 1,
  }));
  const groups = grouping(view.group_by);
  if (groups.by !== latest?.groups.by) rows = new Map();
  latest = { rates, flows, groups };
  fill($("flows-title"), `Largest ${groups.many}`);
  fill(headings[0].firstChild, groups.one[0].toUpperCase() + groups.one.slice(1));
  fill(headings[1].firstChild, `${unitName(rates.unit)}/s`);
  if (truth !== undefined) $("flows").classList.toggle("no-truth", !truth);
  renderFlows();
}

export const chosenFlow = () => view.flow || latest?.flows[0]?.id;

export function renderFlows() {
  const column = view.sort.replace("-", "");
  const direction = view.sort.startsWith("-") ? -1 : 1;
  for (const heading of headings) {
    heading.ariaSort = heading.dataset.sort !== column ? null : direction < 0 ? "descending" : "ascending";
  }
  if (!latest) return;
  const { rates, flows, groups } = latest;
  const listed = expanded ? flows : flows.slice(0, SHORT_LIST);
  const size = (flow) => Math.abs(flow[column]) || 0;
  const compare = column === "name" ? (a, b) => byName.compare(a.name, b.name) : (a, b) => size(a) - size(b);
  // Rows keep their places while the pointer moves among them, so that a click lands where it was aimed.
  const held = performance.now() < heldUntil && flows.filter(({ id }) => rows.has(id));
  if (held && held.length === rows.size) held.forEach((flow) => update(rows.get(flow.id), flow));
  else place(listed.toSorted((a, b) => direction * compare(a, b)));
  const other = Math.max(rates.total_rate - flows.reduce((sum, { id, rate }) => sum + (rows.has(id) ? rate : 0), 0), 0);
  fill($("flows").tFoot, sumRow("Other", other), sumRow("Total", rates.total_rate));
  const none = rates.filter ? "Nothing that was seen in this window passes the filter." : `No ${groups.one} was seen in this window.`;
  const unlisted = Math.max(rates.unlisted_rate, flows[listed.length]?.high ?? 0);
  const bound = unlisted && rates.unlisted_rate !== null ? `A ${groups.one} that is not listed could be up to ${rateWithUnit(unlisted, rates.unit)}.` : "";
  fill($("flows-note"), [listed.length ? "" : none, bound].join(" ").trim());
  $("more").hidden = flows.length <= SHORT_LIST;
  $("more").ariaExpanded = expanded;
  fill($("more"), expanded ? "Show fewer" : `Show the ${flows.length} largest`);
}

const share = (value) => (latest.rates.total_rate ? percent(value / latest.rates.total_rate) : "–");
const cells = (texts = []) => COLUMNS.map((className, index) => el("td", { className }, texts[index] ?? ""));

function sumRow(name, value) {
  return el("tr", {}, el("th", { scope: "row" }, name), ...cells([rate(value, latest.rates.unit), share(value)]), el("td"));
}

function place(flows) {
  const focused = document.activeElement;
  rows = new Map(flows.map((flow) => [flow.id, update(rows.get(flow.id) ?? create(flow), flow)]));
  const wanted = [...rows.values()];
  if (wanted.length === body.rows.length && wanted.every((tr, index) => tr === body.rows[index])) return;
  const hadFocus = body.contains(focused);
  body.replaceChildren(...wanted);
  if (hadFocus) (focused.isConnected ? focused : body.querySelector("button"))?.focus({ preventScroll: true });
}

function create({ id, name }) {
  const button = el("button", { type: "button", title: "Filter to this" }, el("span", { className: "chip" }), name);
  const follow = el("button", { type: "button", className: "follow", title: "Follow this beside the table", ariaLabel: `Follow ${name}` });
  const onclick = ({ target }) => (target === follow ? choose({ flow: id }) : narrowTo(id, latest.groups.inside));
  return el("tr", { onclick }, el("th", { scope: "row" }, button), ...cells(), el("td", {}, follow));
}

function update(tr, flow) {
  const { unit } = latest.rates;
  const texts = [rate(flow.rate, unit), share(flow.rate), interval(flow, unit), flow.exact ? rate(flow.exact, unit) : "–", error(flow.error)];
  texts.forEach((text, index) => fill(tr.cells[index + 1], text));
  tr.querySelector(".follow").ariaPressed = tr.classList.toggle("chosen", flow.id === chosenFlow());
  tr.querySelector(".chip").style.background = colourOf(flow.id);
  return tr;
}

for (const heading of headings) {
  const column = heading.dataset.sort;
  const [first, second] = column === "name" ? [column, `-${column}`] : [`-${column}`, column];
  heading.onclick = () => choose({ sort: view.sort === first ? second : first }, { replace: true });
}
$("more").onclick = () => {
  expanded = !expanded;
  renderFlows();
};
body.onpointermove = () => (heldUntil = performance.now() + HOLD_MS);
body.onpointerleave = () => (heldUntil = 0);
onNewQuestion(body.onpointerleave);
onChange(["sort", "flow"], renderFlows);
