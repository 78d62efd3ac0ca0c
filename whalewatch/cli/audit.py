"""`whalewatch audit`."""

import json
from dataclasses import asdict, replace
from typing import Annotated, Any

from typer import Argument, Option

from whale_base.errors import InputError
from whalewatch.cli import device_options as device
from whalewatch.cli import options
from whalewatch.cli.trace_options import Reader, with_reader_flags


@with_reader_flags()
def audit(
    source: Annotated[
        list[str] | None,
        Argument(
            metavar="[SOURCE...]", help="A scenario or a trace; by default, the paper's case."
        ),
    ] = None,
    wiring: Annotated[
        str | None,
        Option(metavar="KIND", help="hashed, biregular or parvaresh-vardy.", show_default=False),
    ] = None,
    flows: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Flows in the paper's traffic (5000); not with SOURCE."),
    ] = None,
    whales: Annotated[
        int | None,
        Option(
            min=1, metavar="K", help="The k of the theorems.", show_default="30, or a quarter of n"
        ),
    ] = None,
    trials: Annotated[int, Option(min=2, max=1000, help="Draws for each measured risk.")] = 5,
    as_json: options.Json = False,
    seed: options.Seed = None,
    duration: device.Duration = None,
    counters: device.Counters = None,
    degree: device.Degree = None,
    *,
    reader: Reader,
) -> None:
    """Report a wiring's degrees, expansion and RIP-1 ratios, and the paper's risk bounds."""
    from counter_hw import BankSpec
    from router_sim import Router, load
    from router_sim.scenario.loading import build, bundled
    from router_sim.scenario.overrides import override
    from whalewatch.evaluation.audit import report, text
    from whalewatch.evaluation.measure import for_one_run
    from whalewatch.terminal.progress import reading_progress
    from whalewatch.terminal.tables import warn

    if source and flows is not None:
        raise InputError("--flows is for the paper's traffic; a SOURCE has its own flows")
    scenario = load(*source) if source else load(bundled()["paper"])
    if not source:
        n = scenario.sources[0].flows if flows is None else flows
        k = _default_whales(n) if whales is None else whales
        scenario = build(
            scenario.model_dump() | {"sources": [{"kind": "whales", "flows": n, "whales": k}]}
        )
    scenario = for_one_run(override(scenario, seed=seed, duration=duration, reader=reader))
    wirings = (spec.wiring for spec in scenario.bank_specs().values() if isinstance(spec, BankSpec))
    if (audited := next(wirings, None)) is None:
        raise InputError(f"{scenario.name!r} has only a cache, which has no wiring to audit")
    given: dict[str, Any] = {"kind": wiring, "counters": counters, "degree": degree}
    audited = replace(
        audited, **{name: value for name, value in given.items() if value is not None}
    )
    with reading_progress() as progress:
        # The paper's rates are steady, so one second shows them, however long T is.
        router = Router(scenario if source else override(scenario, duration=1), progress=progress)
        while not router.finished:
            router.advance()
    truth = router.truth()
    seconds = truth.seconds if source or scenario.seconds is None else scenario.seconds
    k = _default_whales(len(truth.keys)) if whales is None else whales
    findings = report.audit(audited, truth, seconds, k, trials, scenario.seed)
    if as_json:
        print(json.dumps(asdict(findings)))
    else:
        text.print_audit(findings)
    warn(router.trace.tally.warnings if router.trace else ())


def _default_whales(flows: int) -> int:
    return max(min(30, flows // 4), 1)
