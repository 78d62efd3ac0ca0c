"""Tracking flows on shared counters, where each flow's evidence depends on all the others'."""

from collections.abc import Iterable
from dataclasses import replace

from counter_hw.window import Window
from estimator_service.decoding import decode
from estimator_service.decoding.rates import Rates
from estimator_service.decoding.request import Request
from estimator_service.decoding.shared import with_faults
from estimator_service.store.joining import join
from estimator_service.tracking.grain import grain
from estimator_service.tracking.past import Past, thin
from estimator_service.tracking.trajectories import MAX_LARGEST, Trajectories, fit_trajectories
from whale_base.arrays import Floats, largest_rows


class JointFit:
    """Keeps the counters' past, and decodes all of it at each update."""

    def __init__(self) -> None:
        self._past: Past[Window] = Past(join)

    def update(
        self, window: Window, parts: Iterable[Window], request: Request, cuts: Floats
    ) -> tuple[Trajectories, Rates]:
        """Take in the parts of a window. Returns the fit, and averages with the window's total."""
        windows = self._past.blocks
        for part in parts:
            self._past.add(replace(part, banks={request.bank: part.banks[request.bank]}), cuts)
            thin(windows)
        whole = join(windows)
        if window.samples and whole.samples and whole.samples.one_in > window.samples.one_in:
            # The sum has as few samples as its thinnest block, and could miss a new flow.
            leaders = largest_rows(window.samples.amounts(request.unit), MAX_LARGEST)
            request = replace(request, also=window.samples.keys[leaders])
        average = decode(whole, request)
        fit = fit_trajectories(windows, whole, average, len(cuts), grain(whole, request.unit))
        past_faults = with_faults(replace(average, warnings=()), whole).warnings
        warnings = tuple(warning for warning in average.warnings if warning not in past_faults)
        total = window.shared(request.bank).amount
        details = {**average.details, "history_seconds": whole.seconds}
        unlisted = average.unlisted and min(average.unlisted, total)
        basis = replace(average, total=total, unlisted=unlisted, warnings=warnings, details=details)
        return fit, basis
