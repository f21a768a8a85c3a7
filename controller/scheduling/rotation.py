"""Among identical units at rest, the one with the fewest run hours is the next to start."""

from dataclasses import replace

from controller.scheduling.limits import fleet_limits
from controller.scheduling.model import Inputs, Site
from controller.scheduling.policy import State


def roles(state: State) -> list[int]:
    """By unit, its place among its twins in CHASE's stack. A lower one starts sooner."""
    return [index if unit.role is None else unit.role for index, unit in enumerate(state.units)]


def twins_of(site: Site) -> list[list[int]]:
    """The indices of each set of units that differ only in name."""
    kinds: dict[object, list[int]] = {}
    for index, unit in enumerate(site.units):
        kinds.setdefault(replace(unit, name=""), []).append(index)
    return [indices for indices in kinds.values() if len(indices) > 1]


class Rotation:
    """Twins that are free to start trade places, each with its Δ. That changes no cost."""

    def __init__(self, site: Site) -> None:
        self._limits = fleet_limits(site)
        self._twins = twins_of(site)

    def turned(self, state: State, inputs: Inputs) -> State:
        old, places = state.units, roles(state)
        units, dated = list(old), inputs.unit_cost_per_kwh
        for twins in self._twins:
            idle = [
                index
                for index in twins
                if not (old[index].on or old[index].hold or old[index].booked)
                and not self._limits[index].wait_slots(old[index])
                and (dated is None or dated[0, index] == dated[0, twins[0]])
            ]
            by_place = sorted(idle, key=places.__getitem__)
            most_starts = self._limits[twins[0]].max_starts
            by_wear = sorted(
                by_place, key=lambda i: (old[i].starts_today >= most_starts, old[i].run_hours)
            )
            for giver, taker in zip(by_place, by_wear, strict=True):
                if giver != taker:
                    delta, wanted = old[giver].delta, old[giver].wanted
                    units[taker] = replace(
                        old[taker], delta=delta, wanted=wanted, role=places[giver]
                    )
        return (
            state
            if all(a is b for a, b in zip(old, units, strict=True))
            else replace(state, units=tuple(units))
        )
