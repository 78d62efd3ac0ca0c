"""The SimPy processes of synthetic sources: timelines, and whales that are born and die."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from simpy import Environment

from flow_data.key_choice import KeyChoice
from flow_data.keys import FlowKey
from flow_data.table import KeyTable
from router_sim.clock import Process, now, ticks, until
from router_sim.scenario.model import Scenario
from router_sim.scenario.sources import Churn, Source
from router_sim.traffic.lengths import Lengths
from router_sim.traffic.poisson import PoissonTraffic
from router_sim.traffic.population import draw_keys, draw_weights
from router_sim.traffic.schedule import Piece, schedule
from whale_base.draws import derive_seed


@dataclass(frozen=True)
class Whale:
    """A flow started on request, at `rate` packets a second for `seconds`."""

    id: str
    rate: float
    seconds: float


class Synthetic:
    """A scenario's sources, with their keys entered in `flows`. `traffic` gives their packets."""

    def __init__(
        self, env: Environment, scenario: Scenario, flows: KeyTable, with_lengths: bool
    ) -> None:
        self._env, self._flows = env, flows
        sources: list[Source] = list(scenario.sources)
        if scenario.spare_whales:
            sources.append(Churn(flows=scenario.spare_whales, alive=1, rate=1, size={1500: 1}))
        rngs = [_rng(scenario, f"source {index}") for index in range(len(sources))]
        choice = KeyChoice.parse(scenario.keys.by)
        keys = [choice.apply(drawn) for drawn in map(draw_keys, sources, rngs)]
        # Entered in random order, so that a declared table says nothing about the rates.
        flows.rows(_rng(scenario, "table order").permutation(np.concatenate(keys)))
        self._rows = [flows.rows(own) for own in keys]
        weights = list(map(draw_weights, sources, rngs))
        mixes, seed = [source.size or {} for source in sources], scenario.seed
        lengths = Lengths(mixes, derive_seed(seed, "lengths")) if with_lengths else None
        self.traffic = PoissonTraffic(self._rows, weights, derive_seed(seed, "packets"), lengths)
        for index, source in enumerate(scenario.sources):
            changes = (change for change in scenario.timeline if change.source == source.name)
            env.process(self._follow(index, schedule(source.rate, changes)))
            if isinstance(source, Churn):
                env.process(self._churn(index, source, rngs[index]))
        self._spare = deque(range(scenario.spare_whales))
        self._asked: deque[tuple[int, Whale]] = deque()
        if scenario.spare_whales:
            self.traffic.set_rate(len(sources) - 1, Piece(0.0, 1.0))

    def ask_for_whale(self, rate: float, seconds: float) -> Whale | None:
        """From any thread, book a spare flow, if one is idle, for the next `start_asked`."""
        try:
            flow = self._spare.popleft()
        except IndexError:
            return None
        whale = Whale(FlowKey.unpack(self._flows.keys[self._rows[-1][flow]]).id, rate, seconds)
        self._asked.append((flow, whale))
        return whale

    def start_asked(self) -> None:
        """Start the whales that have been asked for."""
        while self._asked:
            flow, whale = self._asked.popleft()
            spares = len(self._rows) - 1
            self._env.process(self._live(spares, flow, whale.rate, whale.seconds, self._spare))

    def _follow(self, source: int, pieces: list[Piece]) -> Process:
        for piece in pieces:
            yield until(self._env, ticks(piece.start))
            self.traffic.set_rate(source, replace(piece, start=now(self._env)))

    def _churn(self, index: int, source: Churn, rng: np.random.Generator) -> Process:
        idle = deque(range(source.flows))
        births = max(round(source.alive), 1)
        while True:
            for _ in range(min(births, len(idle))):
                weight = source.spread ** -rng.random()
                life = rng.exponential(source.lifetime)
                self._env.process(self._live(index, idle.popleft(), weight, life, idle))
            yield self._env.timeout(ticks(rng.exponential(source.lifetime / source.alive)))
            births = 1

    def _live(
        self, source: int, flow: int, weight: float, seconds: float, idle: deque[int]
    ) -> Process:
        self.traffic.set_weight(source, flow, weight, now(self._env))
        yield self._env.timeout(ticks(seconds))
        self.traffic.set_weight(source, flow, 0.0, now(self._env))
        idle.append(flow)


def _rng(scenario: Scenario, purpose: str) -> np.random.Generator:
    return np.random.default_rng(derive_seed(scenario.seed, purpose))
