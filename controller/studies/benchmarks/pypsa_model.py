"""Perfect Dispatch as a user of PyPSA would write it, to check our cost and time against."""

import logging
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import pypsa

from config.errors import OperationError
from controller.scheduling.limits import fleet_limits
from controller.scheduling.milp.fleet import idles_freely
from controller.scheduling.model import Inputs, Site

VERSION: str = pypsa.__version__
TIME_LIMIT_S = 300.0

_SINK = {"p_min_pu": -1.0, "p_max_pu": 0.0}


def beyond_pypsa(site: Site, inputs: Inputs) -> str | None:
    """What of this site the model lacks, if anything."""
    lacking: dict[str, Any] = {
        "sales that earn more than purchases cost": inputs.export_prices() > inputs.price_per_kwh,
        "a limit on starts": [unit.max_starts_per_day is not None for unit in site.units],
        "unpriced wind for heaters or batteries": inputs.spare().any()
        and (site.batteries or any(unit.is_heater for unit in site.units)),
    }
    return next((name for name, found in lacking.items() if np.any(found)), None)


def solve_with_pypsa(
    site: Site, inputs: Inputs, gap: float, absolute: float = 0.0
) -> tuple[float, float]:
    """The cost, and the seconds of CPU that `optimize` took, at most about `TIME_LIMIT_S`.

    Its site limits are hard, and its heat store is commanded, which seldom changes the optimum.
    """
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    options = {"mip_rel_gap": gap, "mip_abs_gap": absolute, "time_limit": TIME_LIMIT_S}
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        network = _network(site, inputs)
        began = time.process_time()
        # The direct interface is PyPSA's fastest: it writes no model file.
        _, condition = network.optimize(
            solver_name="highs",
            io_api="direct",
            extra_functionality=partial(_add_rows, site, inputs),
            solver_options=options | {"output_flag": False},
        )
        seconds = time.process_time() - began
    if condition not in ("optimal", "time_limit"):
        raise OperationError(f"PyPSA did not solve its model: {condition}")
    return float(network.objective), seconds


def _network(site: Site, inputs: Inputs) -> Any:
    network = pypsa.Network()
    network.set_snapshots(range(len(inputs)))
    network.snapshot_weightings = network.snapshot_weightings * site.slot_hours
    network.add("Bus", ["fuel", "power", "heat"])
    network.add("Load", "net demand", bus="power", p_set=inputs.net_kw)
    network.add("Load", "heat demand", bus="heat", p_set=inputs.heat_kw)
    most_kw = float(np.abs(inputs.net_kw).max() + inputs.heat_kw.max())
    most_kw += sum(unit.capacity_kw + unit.heat_kw(unit.capacity_kw) for unit in site.units)
    most_kw += sum(battery.charge_kw + battery.discharge_kw for battery in site.batteries)
    for name, bus, limit_kw, cost_per_kwh, direction in (
        ("fuel", "fuel", most_kw, 0.0, {}),
        ("grid", "power", site.import_limit_kw, inputs.price_per_kwh, {}),
        ("surplus", "power", site.export_limit_kw, inputs.export_prices(), _SINK),
        ("boiler", "heat", site.boiler_capacity_kw, inputs.boiler_costs(site), {}),
        ("dump", "heat", most_kw * site.heat_dump, 0.0, _SINK),
    ):
        kw = min(limit_kw, most_kw)
        network.add("Generator", name, bus=bus, p_nom=kw, marginal_cost=cost_per_kwh, **direction)
    _add_units(network, site, inputs)
    _add_stores(network, site, len(inputs))
    return network


def _add_units(network: Any, site: Site, inputs: Inputs) -> None:
    for index, (unit, limits) in enumerate(zip(site.units, fleet_limits(site), strict=True)):
        ramps = {
            "ramp_limit_up": limits.up_kw / unit.capacity_kw,
            "ramp_limit_down": limits.down_kw / unit.capacity_kw,
            "ramp_limit_start_up": limits.start_kw / unit.capacity_kw,
            "ramp_limit_shut_down": limits.stop_kw / unit.capacity_kw,
        }
        network.add(
            "Link",
            unit.name,
            bus0="fuel",
            bus1="power",
            bus2="heat",
            efficiency=unit.power_ratio,
            efficiency2=unit.heat_ratio,
            p_nom=unit.capacity_kw,
            p_min_pu=unit.min_kw / unit.capacity_kw,
            committable=not idles_freely(site, inputs, index),
            marginal_cost=inputs.unit_costs(site)[:, index],
            stand_by_cost=inputs.running_costs(site)[:, index],
            start_up_cost=unit.start_cost,
            min_up_time=limits.on_slots,
            min_down_time=limits.off_slots,
            up_time_before=0,
            down_time_before=limits.off_slots,
            **(ramps if min(ramps.values()) < 1 else {}),
        )


def _add_stores(network: Any, site: Site, slots: int) -> None:
    if store := site.store:
        least = np.append(np.zeros(slots - 1), store.initial_kwh / store.capacity_kwh)
        network.add(
            "Store",
            "store",
            bus="heat",
            e_nom=store.capacity_kwh,
            e_min_pu=least,
            # PyPSA takes no loss in the first slot.
            e_initial=store.initial_kwh * store.kept(site.slot_hours),
            standing_loss=store.loss_per_hour,
        )
    for battery in site.batteries:
        network.add(
            "StorageUnit",
            battery.name,
            bus="power",
            p_nom=battery.discharge_kw,
            p_min_pu=-battery.charge_kw / battery.discharge_kw,
            max_hours=battery.capacity_kwh / battery.discharge_kw,
            efficiency_store=battery.charge_efficiency,
            efficiency_dispatch=battery.discharge_efficiency,
            marginal_cost=battery.wear_per_kwh,
            state_of_charge_initial=battery.initial_kwh,
        )


def _add_rows(site: Site, inputs: Inputs, network: Any, _snapshots: Any) -> None:
    """What PyPSA's components cannot say."""
    model = network.model
    for unit in site.units:
        if unit.heat_offset_kw:
            on = model["Link-status"].sel(name=unit.name, drop=True)
            balance = model.constraints["Bus-nodal_balance"]
            balance.lhs += on * (unit.heat_offset_kw * (balance.coords["name"] == "heat"))
    if store := site.store:
        for sign, most_kw in ((-1, store.charge_kw), (1, store.discharge_kw)):
            if np.isfinite(most_kw):
                model.add_constraints(sign * model["Store-p"] <= most_kw)
    for battery in site.batteries:
        level_kwh = model["StorageUnit-state_of_charge"].sel(name=battery.name)
        model.add_constraints(level_kwh.isel(snapshot=-1) >= battery.initial_kwh)
    imported = model["Generator-p"].sel(name="grid", drop=True)
    periods, charged = inputs.periods(site), inputs.charged_slots(site)
    for index, charge in enumerate(site.demand_charges):
        for period in np.unique(periods[charged[:, index], index]):
            slots = np.flatnonzero(charged[:, index] & (periods[:, index] == period))
            peak = model.add_variables(lower=0.0)
            model.add_constraints(imported.isel(snapshot=slots) - peak <= 0)
            model.objective += charge.price_per_kw * peak
