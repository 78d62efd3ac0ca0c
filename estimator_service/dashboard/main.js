// Two loops keep the page fresh, each with one request at a time: the traffic, and the comparison.

import { ApiError, attempt, get, optional, request, setToken } from "./api.js";
import { explainWindow } from "./changes.js";
import { markWindow } from "./chart.js";
import { isZone } from "./clock.js";
import { showCounters } from "./counters.js";
import { $, el } from "./dom.js";
import { chosenFlow, renderFlows, showFlows } from "./flows.js";
import { loadLine, loadStack } from "./history.js";
import { showMethods } from "./methods.js";
import { repeat } from "./pace.js";
import { showAlerts, showCosts, showHeadline } from "./panels.js";
import { showPickers } from "./pickers.js";
import { question, showQuestion } from "./question.js";
import { showFailure, showHealthy } from "./status.js";
import { onNewQuestion, pastWindow, reset, seconds, view } from "./view.js";
import { watchWhale } from "./whale.js";
import { showWindow } from "./windows.js";

const NEW_QUESTION_MS = 5000; // of the service's time, so that a chart that was asked for fills quickly

const realDevices = new Set();
let shown = null; // the router, what it was `asked`, and its `rates`; null while the view is changing
let compared = null; // the same, once the rest of the page is drawn

async function loadRates(router, asked, signal) {
  const window = pastWindow() ?? { last: seconds("last", router).value };
  try {
    return { asked, rates: await get("rates", { ...asked, ...window, top: 100 }, signal) };
  } catch (error) {
    if (view.unit || asked.unit !== "bytes" || !/no bytes/.test(error.message)) throw error;
    // The window was stored before the router counted bytes.
    return loadRates(router, { ...asked, bank: view.bank, unit: "packets" }, signal);
  }
}

/** Show the chosen window's rates, or why there are none. */
async function loadWindow(signal) {
  let routers, storage, router;
  try {
    ({ routers, storage } = await get("routers", {}, signal));
    router = view.router ? routers.find(({ name }) => name === view.router) : routers[0];
    if (!shown) showPickers(routers, router);
    if (!router) throw new ApiError(404, `There is no router called “${view.router}”`);
    if (!shown) showQuestion(router, question(router).unit);
    if (!isZone(view.tz)) throw new ApiError(422, `There is no time zone called “${view.tz}”`);
    const { asked, rates } = await loadRates(router, question(router), signal);
    if (!router.history) return null; // its first window came between the two requests
    showHealthy(router, storage, rates);
    showPickers(routers, router, rates.bank);
    showQuestion(router, asked.unit);
    showWindow(rates, router.history);
    markWindow(rates);
    return { router, asked, rates };
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    showWindow(null, router?.history);
    showFailure(error, router, storage);
    return null;
  }
}

/** A simulator's status, or null. A real device is asked only once in each of its boots. */
async function loadSimulator({ name, state, device }, signal) {
  const boot = `${name} ${device?.boot_id}`;
  if (state === "down" || realDevices.has(boot)) return null;
  const reply = await attempt(get("simulator", { router: name }, signal));
  if (reply.status === 404) realDevices.add(boot);
  return reply instanceof ApiError ? null : reply;
}

/** Refresh all but the comparison, and say whether the chart has steps left to solve. */
async function loadTraffic(signal) {
  const isNew = !shown;
  shown = await loadWindow(signal);
  if (!shown) return;
  const { router, asked, rates } = shown;
  const { bank, method, ...selected } = asked;
  const { start, end } = rates;
  const showRates = (truth) => {
    showHeadline(router, rates);
    showFlows(rates, truth);
  };
  if (isNew) showRates();
  const simulator = await loadSimulator(router, signal);
  showRates(simulator && (await optional(get("truth", { ...selected, start, end, top: 300 }, signal))));
  showCosts(router, simulator);
  watchWhale(router, rates, simulator);
  const busy = await loadStack(shown, signal);
  $("content").ariaBusy = false;
  renderFlows(); // in the chart's colours
  await explainWindow(shown, signal);
  const flow = asked.group_by ? null : chosenFlow();
  const counted = { router: router.name, unit: asked.unit, bank: rates.bank, start, end, flow };
  showCounters(await attempt(get("counters", counted, signal)));
  const alerts = await optional(get("alerts", { router: router.name }, signal));
  if (alerts) showAlerts(alerts);
  await loadLine(shown, chosenFlow(), busy, signal);
  compared = { ...shown, simulator, busy };
  return busy;
}

// Together they take about a quarter of one of the service's cores at most.
const refreshTraffic = repeat(loadTraffic, 1000, 0.2);
const refreshMethods = repeat((signal) => compared && showMethods(compared, signal), 500, 0.03);

function restart(creditMs) {
  document.documentElement.dataset.theme = view.theme;
  $("content").ariaBusy = true;
  shown = compared = null;
  refreshMethods();
  refreshTraffic(creditMs);
}

$("csv").onclick = async () => {
  if (!shown) return;
  const { start, end } = shown.rates;
  const reply = await attempt(request("rates", { ...shown.asked, start, end, top: 0, format: "csv" }));
  if (reply instanceof ApiError) return showFailure(reply);
  const href = URL.createObjectURL(await reply.blob());
  el("a", { href, download: `rates-${start}-${end}.csv` }).click();
  URL.revokeObjectURL(href);
};
$("sign-in").onsubmit = (event) => {
  event.preventDefault();
  setToken($("token").value);
  restart();
};
$("reset").onclick = reset;
document.addEventListener("visibilitychange", () => restart());
onNewQuestion(() => restart(NEW_QUESTION_MS));
showPickers();
showQuestion(null, view.unit);
restart();
