// Choosing the window of time: typing it, stepping it, and returning to the latest.

import { TimeError, clock, readRange } from "./clock.js";
import { $, fill } from "./dom.js";
import { LIVE, choose, onChange, pastWindow, view } from "./view.js";

let shown = null; // the window that the rest of the page shows
let stored = null; // the range of the router's history
let edited = false;

export const latest = () => choose(LIVE);

export function pick(start, end, also = {}) {
  if (start < end) choose({ ...LIVE, start: String(start), end: String(end), ...also });
}

/** `window` is null if the one asked for has no data. */
export function showWindow(window, history) {
  [shown, stored] = [window ?? shown, history];
  $("earlier").ariaDisabled = !shown || !stored || shown.start <= stored.start;
  $("later").ariaDisabled = !shown || !pastWindow();
  $("live").ariaDisabled = !pastWindow();
  const typed = [view.since, view.until].every((time) => Date.parse(time));
  const { since, until } = typed ? view : (window ?? {});
  const texts = since ? [clock(since), clock(until, since)] : ["", ""];
  [$("from"), $("to")].forEach((input, index) => {
    input.placeholder = texts[index] || "hh:mm";
    const text = !pastWindow() ? "" : typed ? texts[index].replace(/:00$/, "") : texts[index];
    if (!edited && input.value !== text) input.value = text;
  });
}

/** Move the window by its own length, or scale that length, within the history. */
export function adjust(direction, scale = 1) {
  if (!shown || !stored) return;
  const length = Math.min((shown.end - shown.start) * scale, stored.end - stored.start);
  const end = Math.max(shown.end + direction * length, stored.start + length);
  if (end >= stored.end && direction > 0) return latest();
  shown = { start: end - length, end };
  pick(shown.start, shown.end);
}

function complain(error) {
  for (const end of ["from", "to"]) $(end).ariaInvalid = error?.end === end;
  fill($("time-mistake"), error?.message ?? "");
}

function forgetEdits() {
  edited = false;
  complain(null);
}

$("times").onsubmit = (event) => {
  event.preventDefault();
  const [from, to = $("to").value] = $("from").value.split(/ to | - |–|(?<=^\d\d?:\d\d)-(?=\d\d?:\d\d$)/);
  const now = Math.max(Date.now(), Date.parse(stored?.until) || 0); // this computer's clock may be behind
  try {
    const [since, until] = readRange(from, to, now, Date.parse(shown?.since) || now).map((time) => new Date(time).toISOString().replace(".000", ""));
    forgetEdits();
    choose({ ...LIVE, since, until });
  } catch (error) {
    if (!(error instanceof TimeError)) throw error;
    complain(error);
    $(error.end).focus();
  }
};
$("times").oninput = () => (edited = true);
$("earlier").onclick = () => adjust(-1);
$("later").onclick = () => adjust(1);
$("live").onclick = () => {
  forgetEdits();
  latest();
};
onChange([...Object.keys(LIVE), "tz"], forgetEdits);
onChange(["router"], () => (shown = null));
