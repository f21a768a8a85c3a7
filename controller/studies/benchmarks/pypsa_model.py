"""Perfect Dispatch as a user of PyPSA would write it, to check our cost and time against."""

import logging
import time
import warnings
from typing import Any

import numpy as np
import pypsa

from config.errors import OperationError
from controller.scheduling.limits import fleet_limits
from controller.scheduling.model import Inputs, Site

VERSION: str = pypsa.__version__


def solve_with_pypsa(site: Site, inputs: Inputs, gap: float) -> tuple[float, float]:
    """The cost, and the seconds that `optimize` took. For hourly slots and no site limits."""
    for name in ("pypsa", "linopy"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        network = _network(site, inputs)
        began = time.perf_counter()
        # The direct interface is PyPSA's fastest: it writes no model file.
        _, condition = network.optimize(
            solver_name="highs",
            io_api="direct",
            solver_options={"mip_rel_gap": gap, "output_flag": False},
        )
        seconds = time.perf_counter() - began
    if condition != "optimal":
        raise OperationError(f"PyPSA did not solve its model: {condition}")
    return float(network.objective), seconds


def _network(site: Site, inputs: Inputs) -> Any:
    network = pypsa.Network()
    network.set_snapshots(range(len(inputs)))
    network.add("Bus", ["fuel", "power", "heat"])
    network.add("Load", "net demand", bus="power", p_set=inputs.net_kw)
    network.add("Load", "heat demand", bus="heat", p_set=inputs.heat_kw)
    most_kw = sum(unit.capacity_kw for unit in site.units)
    most_heat_kw = sum(unit.capacity_kw * unit.heat_ratio for unit in site.units)
    sink = {"p_min_pu": -1.0, "p_max_pu": 0.0}
    for name, bus, capacity_kw, cost_per_kwh, direction in (
        ("fuel", "fuel", most_kw, 0.0, {}),
        ("grid", "power", inputs.net_kw.max(), inputs.price_per_kwh, {}),
        ("surplus", "power", most_kw, np.minimum(inputs.price_per_kwh, 0.0), sink),
        ("boiler", "heat", inputs.heat_kw.max(), site.boiler_cost_per_kwh, {}),
        ("dump", "heat", most_heat_kw, 0.0, sink),
    ):
        network.add(
            "Generator", name, bus=bus, p_nom=capacity_kw, marginal_cost=cost_per_kwh, **direction
        )
    for unit, limits in zip(site.units, fleet_limits(site), strict=True):
        network.add(
            "Link",
            unit.name,
            bus0="fuel",
            bus1="power",
            bus2="heat",
            efficiency2=unit.heat_ratio,
            p_nom=unit.capacity_kw,
            p_min_pu=unit.min_kw / unit.capacity_kw,
            committable=True,
            marginal_cost=unit.cost_per_kwh,
            stand_by_cost=unit.running_cost_per_hour,
            start_up_cost=unit.start_cost,
            ramp_limit_up=limits.up_kw / unit.capacity_kw,
            ramp_limit_down=limits.down_kw / unit.capacity_kw,
            ramp_limit_start_up=limits.start_kw / unit.capacity_kw,
            ramp_limit_shut_down=limits.stop_kw / unit.capacity_kw,
            min_up_time=limits.on_slots,
            min_down_time=limits.off_slots,
            up_time_before=0,
            down_time_before=limits.off_slots,
        )
    return network
