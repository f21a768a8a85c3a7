"""What the history holds. Times are UTC, and an unknown value is None."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

import numpy as np

from controller.scheduling.model import Inputs, Site
from controller.scheduling.policy import Decision, Hold, PolicySettings, State

OUTSIDE_LIMIT = "the outside limit leaves no room for it"
SAFE_STATE = "the site is in its safe state"
TRIMMED_OFF = "stopped by the export trim"
"""These three are the `why` of holds. They are stored, and reports know the holds by them."""


@dataclass(frozen=True, slots=True)
class Sample:
    """One poll's good readings: signals by name, and each unit's power in kW."""

    at: datetime
    signals: dict[str, float]
    units_kw: dict[str, float]


@dataclass(frozen=True, slots=True)
class UnitSlot:
    """What a generator or a heater did in a slot, as measured. A heater's output is heat."""

    on_share: float
    """The share of the slot in which it was starting or running."""
    output_kw: float
    """Mean over the whole slot."""
    starts: int
    commanded_share: float = 0.0
    """The share of the slot in which the daemon wanted it on."""
    commanded_kw: float = 0.0
    """Mean of the output that the daemon wanted, trims included."""
    commanded_starts: int = 0
    hold: Hold | None = None
    """The last hold on it in this slot."""
    estimated_share: float = 0.0
    """The share of the slot without a reading, in which it is taken to have stayed as it was."""


@dataclass(frozen=True, slots=True)
class BatterySlot:
    """What a battery that we command did in a slot, as measured. Discharge is positive."""

    power_kw: float
    """Mean over the whole slot."""
    level_kwh: float | None
    """At the slot's end."""
    commanded_kw: float = 0.0
    hold: Hold | None = None
    estimated_share: float = 0.0


@dataclass(frozen=True, slots=True)
class SlotRecord:
    """A closed slot's averages. A signal that the site does not have is 0."""

    start: datetime
    site: Site
    """The units, limits, costs and slot length then, so that the slot is always priced the same."""
    origin: Literal["measured", "outage", "imported"]
    """In an `outage` the daemon was down and all values are estimates. `imported` has no units."""
    load_kw: float | None
    wind_kw: float | None
    heat_kw: float | None
    price_per_kwh: float | None
    solar_kw: float | None = 0.0
    battery_kw: float | None = 0.0
    """Of a battery that is metered, and not ours to command."""
    grid_kw: float | None = None
    estimated: dict[str, float] = field(default_factory=dict)
    """By signal (`load`, `wind`, `solar`, `battery`, `heat`, `price`), the share of the slot that
    was bridged by the forecast. Signals with none are left out."""
    units: dict[str, UnitSlot] = field(default_factory=dict)
    shadow: bool = False
    """Nothing was written: `commanded_*` is what the daemon would have done."""
    temperature_c: float | None = None
    wind_speed_m_per_s: float | None = None
    export_price_per_kwh: float | None = None
    fuel_price_per_kwh: float | None = None
    """As a trace has it. The costs that follow from it are in `site`."""
    store_kwh: float | None = None
    """The heat store's level at the slot's end."""
    batteries: dict[str, BatterySlot] = field(default_factory=dict)
    peak_kw: float | None = None
    """The highest mean import of the metering intervals that ended in this slot."""
    output_limit_kw: float | None = None
    """The lowest outside limit in this slot."""

    @property
    def supply_kw(self) -> float | None:
        """Wind, sun and battery together: what is forecast, and exported, as wind."""
        if self.wind_kw is None or self.solar_kw is None or self.battery_kw is None:
            return None
        return self.wind_kw + self.solar_kw + self.battery_kw


@dataclass(frozen=True, slots=True)
class ForecastRecord:
    """The forecast behind a decision, from its slot on. `wind_kw` includes sun and battery."""

    load_kw: tuple[float, ...]
    wind_kw: tuple[float, ...]
    heat_kw: tuple[float, ...]
    price_per_kwh: tuple[float, ...]
    published_prices: int
    """How many of the prices were known. The rest are forecast."""
    export_price_per_kwh: tuple[float, ...] | None = None
    fuel_price_per_kwh: tuple[float | None, ...] | None = None
    net_spread_kw: tuple[float, ...] | None = None
    heat_spread_kw: tuple[float, ...] | None = None
    likely_peak_kw: tuple[tuple[int, tuple[tuple[float, ...], ...]], ...] = ()
    """Each slot at which the levels change, and those levels by demand charge."""

    def with_doubts(self, inputs: Inputs) -> Inputs:
        """Those inputs with the spreads and the likely peaks that the policy saw."""
        net, heat, likely = self.net_spread_kw, self.heat_spread_kw, None
        if self.likely_peak_kw:
            firsts, levels_kw = zip(*self.likely_peak_kw, strict=True)
            likely = np.repeat(levels_kw, np.diff([*firsts, len(self.load_kw)]), axis=0)
        return replace(
            inputs,
            net_spread_kw=None if net is None else np.array(net),
            heat_spread_kw=None if heat is None else np.array(heat),
            likely_peak_kw=likely,
        )


@dataclass(frozen=True, slots=True)
class DecisionRecord:
    """A decision with all it was made from. A slot has more than one if it was planned again."""

    slot_start: datetime
    at: datetime
    cause: str
    """`new slot`, or what made the daemon plan again."""
    site: Site
    """With lower capacities under an outside limit, or where a machine is stuck."""
    settings: PolicySettings
    state: State
    """As given to the policy. Unless in shadow, these are the units' real states and ages."""
    forecast: ForecastRecord | None
    """None when nothing could be forecast, and every unit was held as it was."""
    decision: Decision
    plant: State | None = None
    """In shadow, the real units' states and ages, since `state` is of the imagined ones."""
    output_limit_kw: float | None = None
    """The outside limit that it had to keep."""


CommandKind = Literal[
    "schedule", "trim", "peak", "heat", "limit", "override", "protection", "shutdown"
]
"""Within a slot, a `trim` keeps the export limit, `peak` holds the import, `heat` spares a full
store, and `limit` keeps an outside limit."""


@dataclass(frozen=True, slots=True)
class CommandRecord:
    at: datetime
    unit: str
    action: Literal["start", "stop", "setpoint", "withdraw"]
    setpoint_kw: float | None
    kind: CommandKind
    reason: str
    outcome: Literal["confirmed", "accepted", "failed"]
    detail: str


@dataclass(frozen=True, slots=True)
class Event:
    """Something an operator should know of. An alarm and its clearing share a key."""

    at: datetime
    kind: Literal["alarm", "cleared", "override", "notice", "service"]
    key: str
    """Such as `device:meter`, `unit:large1` or `safe_state`."""
    message: str
    severity: str | None = None
    cause: str | None = None
    """The key of the alarm of which this one is a consequence."""


@dataclass(frozen=True, slots=True)
class Usage:
    """A unit's wear since its last service or, if none is recorded, since the first record."""

    serviced_at: datetime | None
    hours: float
    starts: int


Record = Sample | SlotRecord | DecisionRecord | CommandRecord | Event
