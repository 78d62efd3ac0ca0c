// Each method on the banks that suit it, for one window, beside the truth if there is one.

import { ApiError, attempt, get, optional } from "./api.js";
import { period } from "./clock.js";
import { $, el, fill, head, row, strong } from "./dom.js";
import { error, percent, rate, sentence, unitName } from "./format.js";
import { grouping } from "./groups.js";
import { nameOf } from "./names.js";
import { view } from "./view.js";

const ROWS = 8;
const PERIOD_MS = 4000;
export const METHOD_NAMES = { pmle: "pMLE", direct: "Direct", ssmp: "SSMP", bayes: "Bayes" };

let onScreen = false;
let compared = null; // the view that was last compared
let due = 0;
new IntersectionObserver((entries) => (onScreen = entries.at(-1).isIntersecting)).observe($("comparison"));

/** `shown` is what the rest of the page shows. Off screen, only a new question is answered,
 * and not while the service is too `busy` for the chart. */
export async function showMethods({ router, asked, rates, simulator, busy }, signal) {
  // Unless bits were asked for, the unit is packets, which more of the banks count.
  const unit = view.unit || (router.units.includes("packets") ? "packets" : "bytes");
  const choices = Object.keys(METHOD_NAMES).flatMap((method) =>
    router.banks.filter((bank) => bank.units.includes(unit) && bank.methods.includes(method)).map(({ name }) => ({ method, bank: name })),
  );
  $("comparison").hidden = choices.length < 2;
  const isWanted = compared === location.search ? onScreen && performance.now() > due : onScreen || !busy;
  if (choices.length < 2 || !isWanted) return;
  const query = { router: router.name, start: rates.start, end: rates.end, unit, group_by: asked.group_by, filter: asked.filter, top: 100 };
  const truth = simulator && (await optional(get("truth", query, signal)));
  const columns = [];
  for (const choice of choices) {
    const reply = await attempt(get("rates", { ...query, ...choice }, signal));
    columns.push({ ...choice, reply, rates: new Map(reply.flows?.map((flow) => [flow.id, flow.rate])) });
  }
  [compared, due] = [location.search, performance.now() + PERIOD_MS];
  const flows = (truth ?? columns.at(-1).reply).flows?.slice(0, ROWS) ?? [];
  const miss = (column, flow) => column.rates.get(flow.id) / flow.rate - 1;
  const cell = (column, flow) => {
    if (!column.rates.has(flow.id)) return "–";
    return [rate(column.rates.get(flow.id), unit), ...(truth ? [" ", el("small", {}, error(miss(column, flow)))] : [])];
  };
  const meanMiss = (column) => {
    const misses = flows.map((flow) => (column.rates.has(flow.id) ? Math.abs(miss(column, flow)) : 1));
    return column.reply.flows ? percent(misses.reduce((a, b) => a + b) / flows.length) : "–";
  };
  const exact = (content) => (truth ? [content] : []);
  const titles = columns.map(({ method, bank }) => [strong(METHOD_NAMES[method]), bank]);
  const lines = flows.map((flow) => [nameOf(flow.id), ...exact(rate(flow.rate, unit)), ...columns.map((c) => cell(c, flow))]);
  const footer = truth && flows.length ? [row([`Mean error of these ${grouping(asked.group_by).many}`, "", ...columns.map(meanMiss)])] : [];
  fill(
    $("methods"),
    head([`${unitName(unit)}/s`, ...exact([strong("Exact"), "simulator"]), ...titles]),
    el("tbody", {}, ...lines.map(row)),
    el("tfoot", {}, ...footer),
  );
  const doubts = columns.flatMap(({ method, bank, reply }) => {
    const doubt = reply instanceof ApiError ? reply.message : reply.converged ? null : "not converged";
    return doubt ? [sentence(`${METHOD_NAMES[method]} on ${bank}: ${doubt}`)] : [];
  });
  const window = `The same packets, ${period(rates)}.`;
  fill($("methods-note"), [window, truth ? "No estimator sees the exact rates." : "The router offers no exact rates for them.", ...doubts].join(" "));
}
