"""Taking one machine through a start, setpoint steps and a stop, and measuring what it does."""

import math
import threading
from collections.abc import Callable

from adapters.clock import Clock
from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Good, RunState
from config.errors import OperationError
from config.machines import BatteryConfig
from config.ratings import Machine
from config.schema import SiteConfig
from controller.commissioning.hazards import at_the_panel, lost_heartbeat
from controller.commissioning.results import Results, Trend, highest_kw, levels_kw
from controller.commissioning.session import SAMPLE_S, Session

_LONGEST_STEP_S = 5400.0
# Shares of the machine's size. More than this beyond the setpoint is a wrong scale or sign.
_RUNAWAY = 0.15
_LEAST_BATTERY_STEP = 0.05
_ROOM_USED = 0.8
# A battery must have the energy, or the space, to hold a step for this long.
_BATTERY_HOURS = 0.2
_REMEDIES = {
    "export limit": (
        "The site must draw {short_kw:.0f} kW more from the grid: switch on a load, or stop "
        "another unit. If the grid operator allows it, raise grid.export_limit_kw"
    ),
    "import limit": "The site must draw less from the grid: start a generator, or shed a load",
    "outside limit": "Stop another unit, or have the cap lifted",
}


class Commissioning:
    """One trial. `interrupt` ends it with a stop; set once more, it ends the wait for the stop."""

    def __init__(
        self,
        config: SiteConfig,
        unit: Machine,
        link: PlantLink,
        clock: Clock,
        interrupt: threading.Event,
        say: Callable[[str], None],
        forbidden: Callable[[], str | None] = lambda: None,
    ):
        self._config, self._machine, self._say = config, unit, say
        self._session = Session(config, unit, link, clock, interrupt, say, forbidden)
        self._results = Results(unit, config.site.slot_minutes)

    def run(
        self,
        max_kw: float = math.inf,
        least_run_s: float = 0.0,
        *,
        hazards: bool = False,
        wait_s: float = 0.0,
    ) -> Results:
        """Raises OperationError, with no start sent, if it cannot be tried within `wait_s`."""
        session, most_kw = self._session, min(highest_kw(self._config, self._machine), max_kw)

        def ready() -> bool:
            stopped = session.reading.state is RunState.STOPPED
            return stopped and bool(self._levels_kw(most_kw, spare=True))

        session.look()
        if wait_s and not ready():
            self._say(f"Waiting up to {wait_s / 3600:g} h until it is stopped and has room to run")
            session.wait_until(ready, wait_s)
        session.take_over()
        if not (levels := self._levels_kw(most_kw)):
            raise OperationError(self._why_no_room())
        try:
            session.set(levels[0])
            self._exercise(levels, least_run_s, hazards=hazards)
        except OperationError as error:
            self._results.failure = str(error)
        finally:
            self._results.stop_s = session.stop()
            self._results.final_state = session.reading.state
        return self._results

    def _levels_kw(self, most_kw: float, *, spare: bool = False) -> list[float]:
        """The load moves during the trial, so some room is left, unless the unit needs it."""
        machine, session = self._machine, self._session
        room_kw = session.room_kw(1)[0]
        if not isinstance(machine, BatteryConfig):
            planned_kw = _ROOM_USED * room_kw
            if not spare:
                planned_kw = min(max(planned_kw, machine.least_kw), room_kw)
            most_kw = min(most_kw, planned_kw)
            return (
                levels_kw(machine, most_kw) if most_kw >= machine.least_kw and most_kw > 0 else []
            )
        level = session.reading.level_kwh
        held_kwh = level.value if isinstance(level, Good) else 0.0
        up_kw = min(machine.discharge_kw, held_kwh / _BATTERY_HOURS, _ROOM_USED * room_kw)
        space_kw = (machine.capacity_kwh - held_kwh) / _BATTERY_HOURS
        down_kw = min(machine.charge_kw, space_kw, _ROOM_USED * session.room_kw(-1)[0])
        # Low first, while its sign is unproven.
        return [
            sign * share * min(power_kw, most_kw)
            for sign, power_kw in ((1, up_kw), (-1, down_kw))
            for share in (0.25, 1.0)
            if power_kw >= _LEAST_BATTERY_STEP * session.size_kw
        ]

    def _why_no_room(self) -> str:
        machine, later = self._machine, "Or pass --wait HOURS, to begin as soon as there is room"
        if isinstance(machine, BatteryConfig):
            return f"{machine.name} can neither charge nor discharge within the limits. {later}"
        room_kw, limit = self._session.room_kw(1)
        remedy = _REMEDIES[limit].format(short_kw=math.ceil(max(machine.least_kw - room_kw, 1)))
        return (
            f"{machine.name} would pass the {limit}: there is room for {max(room_kw, 0):.0f} kW, "
            f"and its least output is {machine.least_kw:g} kW. {remedy}. {later}"
        )

    def _exercise(self, levels: list[float], least_run_s: float, *, hazards: bool) -> None:
        session, results = self._session, self._results
        until_s = session.now_s + least_run_s
        results.start_s = start_s = session.start()
        for level_kw in levels:
            self._say(f"Going to {level_kw:.0f} kW")
            self._step(level_kw)
        if (left_s := until_s - session.now_s) > 0:
            self._say(f"Running for another {left_s / 60:.0f} minutes")
        while session.now_s < until_s:
            session.watch_running()
        battery = isinstance(self._machine, BatteryConfig)
        if hazards and not battery:
            results.hazards.extend(at_the_panel(session, start_s))
        if hazards or battery:
            results.hazards.append(lost_heartbeat(session, start_s))

    def _step(self, level_kw: float) -> None:
        session, machine = self._session, self._machine
        from_kw, began_s = session.setpoint_kw or 0.0, session.now_s
        floor_kw, ceiling_kw = min(from_kw, level_kw, 0.0), max(from_kw, level_kw, 0.0)
        if isinstance(machine, BatteryConfig) and isinstance(own := session.reading.power_kw, Good):
            # It comes from whatever its own control was doing.
            floor_kw, ceiling_kw = min(floor_kw, own.value), max(ceiling_kw, own.value)
        trend, leeway_kw = (
            Trend(level_kw, session.size_kw, session.step_kw),
            _RUNAWAY * session.size_kw,
        )
        while not trend.settled and (elapsed_s := session.now_s - began_s) < _LONGEST_STEP_S:
            reach_kw = (machine.slew_kw_per_minute or math.inf) * (elapsed_s + SAMPLE_S) / 60
            session.set(min(max(level_kw, from_kw - reach_kw), from_kw + reach_kw))
            session.watch_running()
            if isinstance(power := session.reading.power_kw, Good):
                trend.add(session.now_s - began_s, power.value)
                if not floor_kw - leeway_kw <= power.value <= ceiling_kw + leeway_kw:
                    what = "sign" if power.value * level_kw < 0 else "unit and scale"
                    raise OperationError(
                        f"it made {power.value:.0f} kW for a setpoint of {level_kw:.0f} kW: "
                        f"check the {what} of its setpoint and its power"
                    )
        self._results.steps.append(step := trend.step())
        if step.measured_kw * level_kw < -(level_kw**2) / 2:
            raise OperationError(
                f"it made {step.measured_kw:.0f} kW for a setpoint of {level_kw:.0f} kW: "
                "check the sign of its setpoint and its power"
            )
