"""From a window of counts to flow rates, with a decoder for each kind of bank."""

from collections.abc import Callable
from typing import Any

from counter_hw.kind import Spec
from counter_hw.shared.spec import BankSpec
from counter_hw.window import Window
from estimator_service.decoding import shared
from estimator_service.decoding.choice import DEFAULT_METHOD, choose_bank
from estimator_service.decoding.rates import Rates
from estimator_service.estimators import Options

Decoder = Callable[[Window, str, str, Options], Rates]
"""Takes a window, the name of one of its banks, a method and its options."""

_DECODERS: dict[type[Spec], Decoder] = {BankSpec: shared.decode}


def estimate_rates(
    window: Window, method: str = DEFAULT_METHOD, bank: str | None = None, **options: Any
) -> Rates:
    """Estimate every candidate flow of a window. `options` are those of `estimate`."""
    bank = choose_bank(window.specs, method, bank)
    decode = _DECODERS[type(window.banks[bank].spec)]
    return decode(window, bank, method, Options.for_method(method, options))
