// The drop-down lists, which mirror the view.

import { $, offer } from "./dom.js";
import { duration } from "./format.js";
import { METHOD_NAMES } from "./methods.js";
import { LIVE, choose, pastWindow, seconds, view } from "./view.js";

const spans = (...all) => [...all.map((span) => [String(span), duration(span)]), ["all", "All"]];
const ZONES = [["", "local"], ...[...new Set(["UTC", ...Intl.supportedValuesOf("timeZone")])].map((zone) => [zone, zone])];

let banks = [];

/** `used` is the bank that the service chose, if it has answered. */
export function showPickers(routers = [], router = null, used = "") {
  const label = ({ name, state }) => (state === "ok" ? name : `${name} (${state})`);
  banks = router?.banks ?? [];
  const suited = new Set(banks.flatMap(({ methods }) => methods));
  offer($("router"), routers.map((own) => [own.name, label(own)]), router?.name ?? view.router);
  offer($("bank"), [["", used && !view.bank ? `auto: ${used}` : "auto"], ...banks.map(({ name }) => [name, name])], view.bank);
  offer($("method"), Object.entries(METHOD_NAMES).filter(([method]) => suited.size !== 1 || suited.has(method)), view.method);
  offer($("last"), spans(1, 5, 15, 60, 300, 3600), pastWindow() ? "picked" : seconds("last", router).choice);
  offer($("range"), spans(60, 300, 3600, 86400), seconds("range", router).choice);
  if ($("tz").value !== view.tz || !$("tz").length) offer($("tz"), ZONES, view.tz);
  offer($("theme"), [["", "auto"], ["light", "light"], ["dark", "dark"]], view.theme);
}

const bankCalled = (name) => banks.find((bank) => bank.name === name);
const cannotRead = (method, bank) => bank?.mode === "cache" && !bank.methods.includes(method);

// What else a choice changes, so that it can be answered.
const ALSO = {
  router: () => ({ start: "", end: "", bank: "", flow: "", unit: "" }),
  bank: (name) => ({
    ...(bankCalled(name)?.units.includes(view.unit) === false && { unit: "" }),
    ...(cannotRead(view.method, bankCalled(name)) && { method: bankCalled(name).methods[0] }),
  }),
  method: (method) => cannotRead(method, bankCalled(view.bank)) && { bank: "" },
  last: () => LIVE,
};
for (const name of ["router", "bank", "method", "last", "range", "tz", "theme"]) {
  $(name).onchange = () => choose({ [name]: $(name).value, ...ALSO[name]?.($(name).value) });
}
