"""How near a search can push CHASE to its proven bound."""

import math
from dataclasses import replace
from functools import partial

from config.errors import InputError
from controller.scheduling.model import Site
from controller.site import scheduling_site
from controller.studies.bound_search import WorstCase, search_bound
from controller.studies.experiments.findings import Column, Findings, Panel, Table
from controller.studies.experiments.setting import Setting

_COLUMNS = (
    Column("units", "Units", "text"),
    Column("chase_cost", "CHASE", 2),
    Column("perfect_cost", "PD", 2),
    Column("ratio", "Worst ratio found", 3),
    Column("bound", "Proven bound", 3),
)
_INPUT_COLUMNS = (
    Column("units", "Units", "text"),
    Column("slot", "Slot"),
    Column("net_kw", "Net demand, kW"),
    Column("heat_kw", "Heat, kW"),
    Column("price_per_kwh", "Price", "fine"),
)


def bound_study(setting: Setting, rounds: int, seed: int) -> Findings:
    """The trace gives only the highest price that the search may use."""
    highest = float(setting.trace.price_per_kwh[setting.first : setting.end].max())
    if highest <= 0:
        raise InputError("no price in this range is above zero, so no unit would ever start")
    site = scheduling_site(setting.config, setting.trace.time_at(setting.first))
    heaters = any(unit.is_heater for unit in site.units)
    if site.store or site.batteries or site.demand_charges or heaters or not site.units:
        raise InputError(
            "the ratio is proven for generators alone, so it cannot be tested on a site with a "
            "heat store, a battery, a heater or a demand charge; `study compare` shows CHASE there"
        )
    sites = {"as configured": site}
    if (fast := _made_fast(site)) != site:
        sites["made fast"] = fast
    search = partial(search_bound, highest_price_per_kwh=highest, rounds=rounds, seed=seed)
    found = setting.run([partial(search, each) for each in sites.values()])
    cases = dict(zip(sites, found, strict=True))
    currency = setting.config.site.currency
    rows = [
        (name, case.chase_cost, case.perfect_cost, case.ratio, case.bound.ratio)
        for name, case in cases.items()
    ]
    inputs = [
        (name, slot, *values)
        for name, case in cases.items()
        for slot, values in enumerate(
            zip(case.inputs.net_kw, case.inputs.heat_kw, case.inputs.price_per_kwh, strict=True)
        )
    ]
    return Findings(
        f"CHASE's worst cases with no look-ahead, at prices from 0 to {highest:g} {currency}/kWh",
        [
            Table("bound", f"Costs on the worst input found, {currency}", _COLUMNS, rows),
            Table("bound-inputs", "The worst inputs", _INPUT_COLUMNS, inputs, printed=False),
        ],
        [_panel(name, case) for name, case in cases.items()],
        ["Units made fast have no ramp limits and no minimum times."] * (len(cases) - 1)
        + [
            f"No bound is claimed for the units {name}: {'; '.join(case.bound.unmet)}."
            for name, case in cases.items()
            if case.bound.ratio is None
        ],
    )


def _made_fast(site: Site) -> Site:
    units = tuple(
        replace(
            unit,
            ramp_up_kw_per_hour=math.inf,
            ramp_down_kw_per_hour=math.inf,
            min_on_hours=0.0,
            min_off_hours=0.0,
        )
        for unit in site.units
    )
    return replace(site, units=units)


def _panel(name: str, case: WorstCase) -> Panel:
    series = {"worst ratio found": list(case.history)}
    title, bound = f"Units {name}", case.bound.ratio
    # A bound far above the search would flatten its curve.
    if bound is not None and bound < 3 * case.ratio:
        series["proven bound"] = [bound] * len(case.history)
    elif bound is not None:
        title += f" (the proven bound is {bound:.1f})"
    rounds = range(1, len(case.history) + 1)
    return Panel(title, "Round of the search", "CHASE's cost / PD's", rounds, series)
