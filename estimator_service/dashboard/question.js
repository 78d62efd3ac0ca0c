// What is asked of the traffic: its unit, its grouping and its filter, with the way back from each.

import { $, el, fill, offer } from "./dom.js";
import { sentence } from "./format.js";
import { TABS, answers, grouping, offered } from "./groups.js";
import { nameOf, narrowed, spelledOut } from "./names.js";
import { choose, onChange, trail, view } from "./view.js";

let router = null;

const chosenBank = (router) => router?.banks.find(({ name }) => name === view.bank);

/** A router that declares its flows is set up as in the paper, so its full bank comes before its cache. */
function papersBank({ device, banks, problems }, unit) {
  const applies = device?.declared_flows && view.method === "bayes" && !problems.length && banks.some(({ mode }) => mode === "cache");
  return (applies && banks.find(({ mode, units }) => mode === "full" && units.includes(unit))?.name) || "";
}

/** What to ask a router, as the service's parameters. Bytes come first where there are any. */
export function question(router) {
  const unit = view.unit || ((chosenBank(router) ?? router).units.includes("bytes") ? "bytes" : "packets");
  const { method, group_by } = view;
  const [bank, filter] = [view.bank || papersBank(router, unit), spelledOut(view.filter, router.key)];
  return { router: router.name, bank, method, unit, group_by, filter };
}

/** Filter to a flow or group, and show what it holds, grouped by `inside`. */
export function narrowTo(id, inside = "") {
  const filter = narrowed(spelledOut(view.filter, router?.key), id);
  const wider = filter === view.filter ? [] : [{ group_by: view.group_by, filter: view.filter, next: nameOf(id) }];
  const flow = id.includes("any") ? "" : id;
  choose({ filter, flow, group_by: answers(router?.key, inside) ? inside : "" }, { through: [...trail(), ...wider] });
}

const tabs = Object.keys(TABS).map((tab) => el("button", { type: "button", onclick: () => open(tab) }, tab));
$("groups").append(...tabs);

const tooCoarse = (tab) => `This router keys its flows by ${router.key}, which is too coarse for ${tab.toLowerCase()}.`;

function open(tab) {
  const [first] = offered(tab, router?.key);
  fill($("group-note"), first ? "" : tooCoarse(tab));
  if (first && grouping(view.group_by).tab !== tab) choose({ group_by: first.by, flow: "" });
}

/** `unit` is the one that the page shows, which may be packets for want of bytes. */
export function showQuestion(latest, unit) {
  router = latest;
  const { tab } = grouping(view.group_by);
  for (const button of tabs) {
    const lacking = !offered(button.textContent, router?.key).length;
    Object.assign(button, { ariaPressed: button.textContent === tab, title: lacking ? tooCoarse(button.textContent) : "" });
    button.classList.toggle("lacking", lacking);
  }
  $("variant").hidden = !(TABS[tab]?.length > 1);
  if (!$("variant").hidden) offer($("variant"), offered(tab, router?.key).map(({ by, label }) => [by, label]), view.group_by);
  const known = router?.banks.length > 0;
  for (const button of $("units").children) {
    button.ariaPressed = button.value === unit;
    button.classList.toggle("lacking", known && !router.units.includes(button.value));
  }
  fill($("unit-note"), known && unit === "packets" ? whyNoBits() : "");
}

function whyNoBits() {
  const lack = (what) => `${what} no bytes, so rates are in packets.`;
  if (!router.units.includes("bytes")) return lack("This router counts");
  if (view.unit) return "";
  return lack(chosenBank(router)?.units.includes("bytes") === false ? `Bank ${view.bank} counts` : "This window has");
}

function showFilter() {
  $("filter").value = view.filter;
  showMistake(null);
  // A filter that was typed, or came in a link, has no trail to it from all traffic.
  const typed = trail()[0]?.filter ?? view.filter;
  const steps = [...(typed ? [{ group_by: view.group_by, filter: "", next: typed }] : []), ...trail()];
  const crumbs = steps.map(({ group_by, filter }, index) => {
    const onclick = () => choose({ group_by, filter, flow: "" }, { through: steps.slice(0, index) });
    return el("button", { type: "button", onclick }, index ? steps[index - 1].next : "All traffic");
  });
  const here = steps.length ? [el("strong", {}, steps.at(-1).next)] : [];
  $("trail").replaceChildren(...crumbs.flatMap((crumb) => [crumb, " › "]), ...here);
  Object.assign($("wider"), { hidden: !steps.length, onclick: crumbs.at(-1)?.onclick });
}

/** If the service refused the filter, say why under the box and select the place. Says whether it did. */
export function showMistake(error) {
  const [cause, ...marked] = error?.status === 422 && /^(a |the )?filter\b/.test(error.message) ? error.message.split("\n") : [];
  const isNew = cause && $("filter").ariaInvalid !== "true";
  $("filter").ariaInvalid = Boolean(cause);
  $("mistake").hidden = !cause;
  if (!isNew) return Boolean(cause);
  fill($("mistake"), el("p", {}, sentence(cause)), el("pre", {}, marked.map((line) => line.slice(2)).join("\n")));
  const [, character] = /at character (\d+)/.exec(cause) ?? [];
  $("filter").value = spelledOut(view.filter, router?.key);
  if (character) $("filter").setSelectionRange(character - 1, character - 1 + marked[1].trim().length);
  return true;
}

function applyFilter() {
  const filter = spelledOut($("filter").value, router?.key);
  $("filter").value = filter;
  if (filter !== view.filter) choose({ filter, flow: "" }, { through: [] });
}

$("search").onsubmit = (event) => {
  event.preventDefault();
  applyFilter();
};
$("filter").oninput = (event) => !event.inputType && !$("filter").value && applyFilter(); // the box's own ×
$("variant").onchange = () => choose({ group_by: $("variant").value, flow: "" });
for (const button of $("units").children) {
  button.onclick = () => choose({ unit: button.value, bank: chosenBank(router)?.units.includes(button.value) ? view.bank : "" });
}
onChange(["filter"], showFilter);
onChange(["group_by", "router"], () => fill($("group-note")));
showFilter();
