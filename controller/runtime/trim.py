"""Keeping the export limit within the slot, from the live grid meter."""

from collections.abc import Mapping
from dataclasses import replace

from adapters.modbus.readings import Good, Reading
from controller.runtime.interlock import Target
from controller.runtime.tracking import Tracker

# A trim aims this share of the fleet's capacity under the limit, so that noise causes no writes.
_MARGIN = 0.005
_ROUNDING_KW = 0.5


class ExportTrim:
    def __init__(self, limit_kw: float, capacity_kw: float) -> None:
        self._limit_kw = limit_kw
        self._margin_kw = _MARGIN * capacity_kw
        self._room_kw: float | None = None
        self._ceiling_kw: float | None = None
        self._was_crowded = False

    def apply(
        self, targets: Mapping[str, Target], units: Mapping[str, Tracker], grid: Reading | None
    ) -> dict[str, Target]:
        """The targets, cut to what the site can take. A lost meter leaves the last cut in force."""
        powers_kw = [units[name].power_kw for name in targets]
        if isinstance(grid, Good) and None not in powers_kw:
            # This does not change as the units follow, so the trim cannot wind up.
            self._room_kw = sum(filter(None, powers_kw)) + grid.value + self._limit_kw
        result = dict(targets)
        room_kw = self._room_kw
        wished_kw = sum(target.setpoint_kw for target in targets.values() if target.on)
        if room_kw is None or wished_kw <= (self._ceiling_kw or room_kw + _ROUNDING_KW):
            self._ceiling_kw, self._was_crowded = None, False
            return result
        if self._ceiling_kw is None or not 0 <= room_kw - self._ceiling_kw <= 2 * self._margin_kw:
            self._ceiling_kw = room_kw - self._margin_kw
        reason = f"export trim: the site can take {max(room_kw, 0):.0f} kW from the units"
        order = sorted(
            (name for name, target in targets.items() if target.on),
            key=lambda name: _first_to_give_way(units[name]),
        )
        for name in self._to_stop(order, units, room_kw):
            order.remove(name)
            result[name] = Target(False, 0.0, "trim", f"{reason}, too little to run it", True)
        excess_kw = sum(result[name].setpoint_kw for name in order) - self._ceiling_kw
        for name in order:
            cut_kw = min(excess_kw, result[name].setpoint_kw - units[name].config.least_kw)
            if cut_kw > 0:
                setpoint_kw = result[name].setpoint_kw - cut_kw
                result[name] = replace(
                    result[name], setpoint_kw=setpoint_kw, kind="trim", reason=reason
                )
                excess_kw -= cut_kw
        return result

    def _to_stop(self, order: list[str], units: Mapping[str, Tracker], room_kw: float) -> list[str]:
        """Units whose least output does not fit. A running one goes only at the second reading."""
        excess_kw = sum(units[name].config.least_kw for name in order) - max(room_kw, 0.0)
        confirmed, self._was_crowded = self._was_crowded, excess_kw > _ROUNDING_KW
        stopped = []
        for name in order:
            unit = units[name]
            may_go = unit.config.least_kw > 0 and (confirmed or not unit.track.on)
            if excess_kw > _ROUNDING_KW and may_go:
                stopped.append(name)
                excess_kw -= unit.config.least_kw
        return stopped


def _first_to_give_way(unit: Tracker) -> tuple[bool, float, float]:
    """Units yet to start, then the dearest, then the smallest."""
    return unit.track.on, -unit.config.cost_per_kwh, unit.config.capacity_kw
