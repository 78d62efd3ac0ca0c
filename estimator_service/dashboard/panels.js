// The parts of the page that are only words: the headline, costs and alerts.

import { clock, period } from "./clock.js";
import { $, el, fill, head, row, strong } from "./dom.js";
import { bytes, duration, interval, number, percent, rateWithUnit } from "./format.js";
import { grouping } from "./groups.js";
import { nameOf } from "./names.js";
import { view } from "./view.js";

const HEADLINE_FLOWS = 10;
const ALERTS = 6;

export function showHeadline(router, rates) {
  const flows = rates.flows.slice(0, HEADLINE_FLOWS);
  const share = flows.reduce((sum, flow) => sum + flow.rate, 0) / rates.total_rate;
  const bank = router.banks.find(({ name }) => name === rates.bank);
  const { one, many } = grouping(view.group_by);
  const who = flows.length === 1 ? [strong(`1 ${one}`), " carries "] : [strong(`${flows.length} ${many}`), " carry "];
  fill(
    $("headline"),
    ...(share > 0 ? [...who, strong(percent(share)), " of "] : []),
    strong(rates.filter && !rates.total_rate ? "Nothing seen" : rateWithUnit(rates.total_rate, rates.unit)),
    rates.filter ? " in this filter" : "",
    ...(bank ? [", measured with ", strong(bytes(bank.sram_bytes)), bank.mode === "cache" ? " of cache" : " of counters"] : []),
  );
  const [own, byClock] = [rates.end - rates.start, (Date.parse(rates.until) - Date.parse(rates.since)) / 1000];
  const differs = Math.abs(own - byClock) > 2 + own / 10;
  fill($("window"), `${period(rates)}, ${duration(own)}${differs ? " of the router's own time" : ""}`);
}

export function showCosts(router, simulator) {
  const lines = router.banks.map((bank) => [
    bank.name,
    bytes(bank.sram_bytes),
    number(bank.writes_per_packet),
    bank.export_bytes_per_second === null ? "–" : `${bytes(bank.export_bytes_per_second)}/s`,
  ]);
  fill($("banks"), head(["Bank", "SRAM", "Writes a packet", "Exported"]), el("tbody", {}, ...lines.map(row)));
  const { key_sampling: sampling, declared_flows: declared } = router.device ?? {};
  const notes = [
    declared && `The router declares ${number(declared)} flows.`,
    sampling && `The router exports the key of 1 packet in ${number(sampling)}.`,
    simulator && `The output link has dropped ${number(simulator.dropped)} of ${number(simulator.packets)} packets, and has ${number(simulator.queue_depth)} queued.`,
  ];
  fill($("link"), notes.filter(Boolean).join(" "));
}

function describeAlert(alert) {
  const { unit } = alert;
  const sure = alert.low === null ? "" : ` (95%: ${interval(alert, unit)})`;
  return `${nameOf(alert.subject)} ran at ${rateWithUnit(alert.rate, unit)}${sure} at ${clock(alert.time)}, above ${rateWithUnit(alert.above, unit)}.`;
}

export function showAlerts({ alerts, rules, problems }) {
  const items = alerts.slice(0, ALERTS).map((alert) => {
    const firing = alert.state === "firing";
    const pill = el("span", { className: `pill ${firing ? "bad" : ""}` }, firing ? "Firing" : "Resolved");
    const lasted = alert.resolved ? ` It lasted ${duration(alert.resolved.end - alert.end)}.` : "";
    return el("li", {}, pill, el("span", {}, strong(`${alert.rule}: `), describeAlert(alert), lasted));
  });
  fill($("alerts"), ...items);
  const firing = alerts.filter(({ state }) => state === "firing").length;
  $("firing").hidden = !firing;
  fill($("firing"), `${firing} ${firing === 1 ? "alert" : "alerts"} firing`);
  const notes = [
    rules.length ? `Rules: ${rules.map((rule) => `${rule.name}, above ${rateWithUnit(rule.above, rule.unit)}`).join("; ")}.` : "No rules are set; add one with --alert.",
    rules.length && !alerts.length ? "None has fired." : "",
    alerts.length > ALERTS ? "More are at /v1/alerts." : "",
    ...problems.map((problem) => `${problem.rule} cannot be checked on ${problem.router}: ${problem.message}`),
  ];
  fill($("alerts-note"), notes.filter(Boolean).join(" "));
}
