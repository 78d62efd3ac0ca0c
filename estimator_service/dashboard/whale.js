// The demo's button: start a whale in the simulator, and watch the estimator find it.

import { attempt, request } from "./api.js";
import { $, fill, strong } from "./dom.js";
import { duration, number, sentence } from "./format.js";
import { nameOf } from "./names.js";
import { LIVE, choose, onChange, pastWindow } from "./view.js";

const PACKET_BYTES = 1500; // of the simulator's whales

let router = null;
let whale = null;

function tell(tone, ...news) {
  $("whale-news").className = `notice ${tone}`;
  fill($("whale-news"), ...news);
}

export function watchWhale(latest, rates, simulator) {
  router = latest;
  $("whale").hidden = !simulator?.can_start_whale;
  if (!whale || pastWindow()) return;
  const age = rates.end - whale.asked;
  if (age > whale.seconds + 2) return forget();
  const flow = rates.flows.find(({ id }) => id === whale.id);
  // Found means a quarter of a second of its packets, which no estimator's noise comes near.
  const packets = flow?.packets ?? flow?.bytes / PACKET_BYTES;
  if (whale.found || !(packets > whale.rate / 4)) return;
  whale.found = true;
  tell("good", strong(`Found ${duration(age)} after you asked: `), `${nameOf(whale.id)}, from the router's counts alone. Its rate climbs as it fills the window.`);
}

function forget() {
  whale = null;
  tell("");
}

$("whale").onclick = async () => {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: "{}" };
  const reply = await attempt(request("whales", { router: router.name }, post));
  if (reply instanceof Error) return tell("warn", sentence(reply.message));
  whale = { ...(await reply.json()), asked: router.history.end };
  tell("", `Started ${nameOf(whale.id)} at ${number(whale.rate)} packets/s for ${duration(whale.seconds)}. The estimator has not been told. Watching…`);
  choose({ ...LIVE, flow: whale.id, filter: "", group_by: "" }, { through: [] });
};
onChange(["router"], forget);
