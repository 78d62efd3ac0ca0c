// Fetching the two time charts: all the large flows, and the one that is followed.

import { ApiError, attempt, get, optional } from "./api.js";
import { clearSeries, showSeries } from "./chart.js";
import { colourOf, themed } from "./colours.js";
import { $, fill, strong } from "./dom.js";
import { sentence, shownPer, unitName } from "./format.js";
import { nameOf } from "./names.js";
import { createPlot } from "./plot.js";
import { Steps, uncovered } from "./steps.js";
import { pastWindow, seconds } from "./view.js";

const ROUGH_STEPS = 4;

const [stack, line] = [new Steps(), new Steps()];
let step = 1; // of the last reply
let followed = null;

const spark = createPlot(
  $("spark"),
  [{ width: 0 }, { width: 0 }, { stroke: () => colourOf(followed) || themed("accent"), width: 2 }],
  { bands: [{ series: [1, 2], fill: "#8899aa55" }] },
);

/** The stretch of the timeline to chart: the latest, unless that would leave the chosen window behind. */
function chartRange({ router, rates }) {
  const { start, end } = router.history;
  const [latest, window] = [Math.max(end, rates.end), rates.end - rates.start];
  const length = Math.min(Math.max(seconds("range", router).value, pastWindow() ? 1.5 * window : window), latest - start);
  const from = Math.min(latest - length, Math.max(rates.start - (length - window) / 3, start));
  return [from, from + length];
}

/** Start on the service's grid of steps, or it would solve a new first step at every refresh. */
function onGrid([start, end]) {
  return { start: step < (end - start) / 30 ? Math.floor(start / step) * step : start, end };
}

const byId = ({ flows, points }) =>
  points.map((point) => ({ ...point, rates: new Map(flows.map(({ id }, column) => [id, point.seen[column] ? point.rates[column] : null])) }));

export async function loadStack(shown, signal) {
  const [range, { history }] = [chartRange(shown), shown.router];
  const query = { ...shown.asked, top: 50, time_budget: 0.5 };
  const series = await attempt(get("series", { ...query, ...onGrid(range) }, signal));
  stack.turnTo(shown.asked, range);
  if (series instanceof ApiError) {
    return stack.points.length ? fill($("chart-note"), sentence(series.message)) : clearSeries(sentence(series.message), range, history);
  }
  step = series.step;
  stack.add(byId(series));
  showSeries(series, stack.points, range, history);
  // A busy service gives only the newest steps. A few long ones stand in until it has the rest.
  const missing = uncovered(range, stack.points).filter(([start, end]) => end - start >= step);
  if (series.complete || !missing.length) return;
  const [start, end] = [missing[0][0], missing.at(-1)[1]];
  const rough = await optional(get("series", { ...query, start, end, step: Math.ceil((end - start) / ROUGH_STEPS) }, signal));
  if (rough) stack.add(byId(rough), true);
  showSeries(series, stack.points, range, history);
}

export async function loadLine(shown, id, signal) {
  const range = chartRange(shown);
  const { group_by, filter, ...whole } = shown.asked;
  const asked = group_by ? { ...whole, filter } : whole;
  const query = { ...asked, ...onGrid(range), time_budget: 0.25 };
  const series = id && (await optional(get(`flows/${encodeURIComponent(id)}/series`, query, signal)));
  followed = id;
  line.turnTo([asked, id], range);
  line.add(series?.points ?? []);
  $("spark").hidden = !id;
  const scaled = (value) => (value === null ? null : value * shownPer(asked.unit));
  const points = line.points.map(({ rate, low, high, ...point }) => ({
    ...point,
    values: rate === null ? null : [high, low, rate].map(scaled),
    bound: scaled(high ?? Infinity),
  }));
  spark.showSteps(points, range, shown.router.history);
  const hatching = points.some(({ values }) => !values) ? " Where it is unknown, it lies within the hatching." : "";
  fill($("spark-title"), ...(id ? [strong(nameOf(id)), ` in ${unitName(asked.unit).toLowerCase()} a second, with its 95% interval.${hatching}`] : []));
}
