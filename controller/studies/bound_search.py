"""A seeded search for inputs on which CHASE costs the most against Perfect Dispatch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.scheduling.bound import Bound, competitive_bound
from controller.scheduling.chase import Chase
from controller.scheduling.cost import schedule_costs
from controller.scheduling.model import Floats, Inputs, Site
from controller.scheduling.perfect import perfect_dispatch
from controller.scheduling.policy import PolicySettings, State


@dataclass(frozen=True, slots=True, eq=False)
class WorstCase:
    inputs: Inputs
    chase_cost: float
    perfect_cost: float
    """Of the best schedule found, so the ratio is never overstated."""
    bound: Bound
    history: tuple[float, ...] = ()
    """The worst ratio so far, by round."""

    @property
    def ratio(self) -> float:
        return self.chase_cost / self.perfect_cost if self.perfect_cost > 0 else 1.0


def search_bound(
    site: Site,
    highest_price_per_kwh: float,
    *,
    slots: int = 24,
    rounds: int = 200,
    lookahead_slots: int = 0,
    seed: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> WorstCase:
    """Try bursts of demand, then climb from the worst by random changes. One solve a round.

    A candidate gives power, heat and price in each slot as shares of their greatest values.
    """
    chase = Chase(site, PolicySettings(lookahead_slots=lookahead_slots))
    bound = competitive_bound(site, 0.0, highest_price_per_kwh)
    power_kw = sum(unit.capacity_kw for unit in site.units)
    heat_kw = sum(unit.capacity_kw * unit.heat_ratio for unit in site.units)
    scale = np.array([[power_kw], [heat_kw], [highest_price_per_kwh]])

    def tried(shares: Floats) -> WorstCase:
        inputs = Inputs(*(shares * scale))
        schedule = chase.plan(State.initial(site), inputs)
        cost = float(schedule_costs(site, inputs, schedule).total.sum())
        return WorstCase(inputs, cost, perfect_dispatch(site, inputs, gap=1e-3).cost, bound)

    random = np.random.default_rng(seed)
    bursts = _bursts(site, slots, power_kw)
    worst_shares = np.zeros((3, slots))
    worst, history = tried(worst_shares), []
    for done in range(rounds):
        burst = next(bursts, None) if done <= rounds // 4 else None
        shares = _changed(worst_shares, random) if burst is None else burst
        if (case := tried(shares)).ratio >= worst.ratio:
            worst, worst_shares = case, shares
        history.append(worst.ratio)
        if progress is not None:
            progress(done + 1, rounds)
    return replace(worst, history=tuple(history))


def _bursts(site: Site, slots: int, power_kw: float) -> Iterator[Floats]:
    """Demand at the highest price that ends as CHASE starts a unit, which then idles."""
    largest_share = max(unit.capacity_kw for unit in site.units) / power_kw
    for length in range(1, slots):
        for share in sorted({largest_share, 1.0}):
            shares = np.zeros((3, slots))
            shares[:2, :length], shares[2] = share, 1.0
            yield shares


def _changed(shares: Floats, random: np.random.Generator) -> Floats:
    """The same, but for power and heat, or the price, in a few slots in a row."""
    shares = shares.copy()
    first = random.integers(shares.shape[1])
    rows = random.choice([0, 1, 2], size=random.integers(1, 4), replace=False)
    span = (rows, slice(first, first + random.geometric(0.5)))
    if random.random() < 0.5:
        shares[span] = random.choice([0.0, 1.0, random.random()])
    else:
        shares[span] = np.minimum(shares[span] * random.lognormal(0.0, 0.3), 1.0)
    return shares
