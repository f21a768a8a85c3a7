"""Each unit's fastest way down and fastest way up, after a choice for the first slot."""

import math

import numpy as np
from numpy.typing import NDArray

from controller.scheduling.holds import Held
from controller.scheduling.limits import ROUNDING_KW, Limits, fleet_limits
from controller.scheduling.model import Bools, Floats, Site
from controller.scheduling.policy import State

Indices = NDArray[np.intp]


class Reach:
    """Rows are the `units` asked for, which may repeat. Columns are the first `slots` slots."""

    def __init__(self, site: Site, state: State, held: Held) -> None:
        limits = fleet_limits(site)
        pairs = list(zip(limits, state.units, strict=True))
        self.may_be_on = np.array([own.may_be_on(unit) for own, unit in pairs]) & ~held.fixed
        self.may_be_off = np.array([own.may_be_off(unit) for own, unit in pairs])
        self.may_be_off = (self.may_be_off & ~held.on[0]) | held.fixed
        self.least_kw, self.most_kw = np.array([own.reach_kw(unit) for own, unit in pairs]).T
        self.slots = min(len(held.on), max(map(_memory_slots, limits)))
        self._slots = np.arange(self.slots)
        self._capacity_kw, self._min_kw, self._up_kw, self._down_kw = np.array(
            [(own.capacity_kw, own.min_kw, own.up_kw, own.down_kw) for own in limits]
        ).T[:, :, None]
        self._stop_kw = np.maximum(self._min_kw, self._down_kw)

        run_slots = [own.wait_slots(unit) if unit.on else own.on_slots for own, unit in pairs]
        rest_slots = [own.off_slots if unit.on else own.wait_slots(unit) for own, unit in pairs]
        self._must_run = held.on[: self.slots].T & ~held.fixed[:, None]
        self._must_stay_on = (self._slots < np.maximum(run_slots, 1)[:, None]) | self._must_run
        since_start = self._slots - np.maximum(rest_slots, 1)[:, None]
        rising_kw = np.maximum(self._min_kw, self._up_kw) + since_start * self._up_kw
        may_run = (since_start >= 0) & ~held.fixed[:, None]
        spent = np.array([unit.starts_today >= own.max_starts for own, unit in pairs])
        may_run &= ~spent[:, None]
        booked_off = np.broadcast_to(held.settled, held.on.shape) & ~held.on
        self._not_booked_off = ~booked_off[: self.slots].T
        self._up_from_rest_kw = np.minimum(rising_kw, self._capacity_kw) * may_run

    def way_down_kw(self, units: Indices, on: Bools, output_kw: Floats) -> Floats:
        min_kw, down_kw = self._min_kw[units], self._down_kw[units]
        falling_kw = output_kw[:, None] - self._slots * down_kw
        too_high_to_stop = falling_kw + down_kw > self._stop_kw[units] + ROUNDING_KW
        running_kw = np.maximum(falling_kw, min_kw) * (too_high_to_stop | self._must_stay_on[units])
        return _chosen(on, running_kw, min_kw * self._must_run[units])

    def way_up_kw(self, units: Indices, on: Bools, output_kw: Floats) -> Floats:
        rising_kw = output_kw[:, None] + self._slots * self._up_kw[units]
        running_kw = np.minimum(rising_kw, self._capacity_kw[units])
        return _chosen(on, running_kw, self._up_from_rest_kw[units]) * self._not_booked_off[units]

    def turning_points_kw(self, unit: int, down_to_kw: Floats, up_to_kw: Floats) -> Floats:
        """The outputs open to a running unit at which a breach can begin or end.

        `down_to_kw` and `up_to_kw` are levels to be met, with slots on their last axis.
        """
        fall_kw, rise_kw = self._slots * self._down_kw[unit], self._slots * self._up_kw[unit]
        points_kw = np.concatenate(
            [
                (down_to_kw + fall_kw).ravel(),
                (up_to_kw - rise_kw).ravel(),
                self._min_kw[unit] + fall_kw,
                self._stop_kw[unit] + fall_kw,
                self._capacity_kw[unit] - rise_kw,
                [0.0],
            ]
        )
        return np.unique(np.clip(points_kw, self.least_kw[unit], self.most_kw[unit]))


def _memory_slots(limits: Limits) -> int:
    """After this many slots, the first one's choice no longer matters to either way."""
    down_slots = math.ceil(limits.capacity_kw / limits.down_kw)
    up_slots = math.ceil(limits.capacity_kw / limits.up_kw)
    return max(limits.on_slots, down_slots, limits.off_slots + up_slots)


def _chosen(on: Bools, if_on_kw: Floats, if_off_kw: Floats) -> Floats:
    return np.where(on[:, None], if_on_kw, if_off_kw)
