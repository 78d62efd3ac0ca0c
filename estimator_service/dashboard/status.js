// Whether the page can be believed: the state pill, notices, and the empty and sign-in screens.

import { hasToken } from "./api.js";
import { clock, period } from "./clock.js";
import { $, el, fill } from "./dom.js";
import { sentence } from "./format.js";
import { showMistake } from "./question.js";
import { pastWindow } from "./view.js";

const STATES = {
  ok: ["Live", "good"],
  degraded: ["Live, with problems", "warn"],
  waiting: ["Waiting", "warn"],
  down: ["Stale", "bad"],
  ended: ["Traffic ended", ""],
};

function show(screen, [label, tone], notices) {
  for (const id of ["content", "empty", "sign-in"]) $(id).hidden = id !== screen;
  $("question").hidden = screen === "sign-in";
  $("content").classList.toggle("stale", tone === "bad");
  $("state").className = `pill ${tone}`;
  fill($("state"), label);
  fill($("notices"), ...notices.map(([text, tone]) => el("p", { className: `notice ${tone}` }, text)));
}

function troubles(router, storage) {
  const tone = router?.state === "down" ? "bad" : "warn";
  const own = (router?.problems ?? []).map(({ message, since }) => [
    sentence(`Router ${router.name} at ${router.url}, since ${clock(since)}: ${message}`),
    tone,
  ]);
  return storage?.problem ? [...own, [sentence(storage.problem), "bad"]] : own;
}

export function showHealthy(router, storage, rates) {
  showMistake(null);
  const state = pastWindow() ? ["Past window", ""] : rates.stale && router.state !== "ended" ? STATES.down : STATES[router.state];
  // A live window's warnings come and go. Above the table, they would move it under the pointer.
  const [above, below] = state === STATES.ok ? [[], rates.warnings] : [rates.warnings, []];
  fill($("doubts"), below.join(" "));
  show("content", below.length ? ["Live, doubtful", "warn"] : state, [...troubles(router, storage), ...above.map((text) => [text, "warn"])]);
}

export function showFailure(error, router, storage) {
  if (error.status === 401) {
    fill($("token-error"), hasToken() ? "That token was refused." : "");
    return show("sign-in", ["Locked", ""], []);
  }
  $("content").ariaBusy = false;
  const hasFigures = !$("content").hidden;
  if (showMistake(error) && hasFigures) return show("content", ["Filter refused", "bad"], []);
  if (error.status === 404 && router?.history && pastWindow()) {
    error.message = `This window has no data. The history runs from ${period(router.history)}.`;
    // The chart stays, so that Earlier and Later can cross a gap in the history.
    if (hasFigures) return show("content", ["No data", "bad"], [[`${error.message} These are the figures of the last window shown.`, "warn"]]);
  }
  const passing = [0, 429, 502, 503, 504].includes(error.status);
  const state = error.status === 0 ? ["Disconnected", "bad"] : error.status === 429 ? ["Busy", "warn"] : passing ? STATES.waiting : ["Error", "bad"];
  if (passing && hasFigures && router?.history !== null) {
    return show("content", state, [[`${sentence(error.message)} These are the last figures received; the page keeps trying.`, state[1]]]);
  }
  fill($("empty-title"), error.status === 0 ? "No connection" : passing ? "No data yet" : "This view cannot be shown");
  fill($("empty-reason"), sentence(error.message.split("\n")[0]) + (passing ? " The page keeps trying." : ""));
  $("reset").hidden = passing;
  show("empty", state, troubles(router, storage));
}
