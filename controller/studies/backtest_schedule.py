"""A backtest's schedule as a CSV file."""

import numpy as np

from adapters.files.output import csv_text
from adapters.trace import Trace
from config.errors import InputError
from config.schema import SiteConfig
from controller.scheduling.flows import flows
from controller.scheduling.model import Floats
from controller.studies.backtest import Backtest

_DIGITS = 6


def check_column_names(config: SiteConfig, trace: Trace) -> None:
    """A machine must not take the name of one of the site's own columns."""
    sells = config.grid.export or trace.export_price_per_kwh is not None
    exporters = [unit for unit in config.generators if sells and unit.name == "export"]
    for part in (*exporters, *config.heaters, *config.batteries):
        stores = part.name == "store" and config.heat.store and part in config.batteries
        if stores or part.name in ("grid", "boiler", "export"):
            raise InputError(
                f'--schedule: "{part.name}" would share its column with the site\'s own '
                f"{part.name}; give it another name in the site file"
            )


def schedule_csv(trace: Trace, backtest: Backtest) -> str:
    site, schedule = backtest.site, backtest.schedule
    found = flows(site, backtest.inputs, schedule)

    def of_units(heaters: bool) -> list[tuple[str, Floats]]:
        return [
            (f"{unit.name}_{name}", by_unit[:, index].astype(float))
            for index, unit in enumerate(site.units)
            if unit.is_heater == heaters
            for name, by_unit in (("on", schedule.on), ("kw", schedule.output_kw))
        ]

    columns = of_units(heaters=False)
    columns += [("grid_kw", found.import_kw), ("boiler_kw", found.boiler_kw)]
    columns += [("cost", backtest.costs.total), *of_units(heaters=True)]
    for index, battery in enumerate(site.batteries):
        columns.append((f"{battery.name}_kw", schedule.batteries(site)[:, index]))
        columns.append((f"{battery.name}_kwh", found.battery_kwh[:, index]))
    if site.store:
        columns.append(("store_kwh", found.store_kwh))
    if backtest.inputs.export_price_per_kwh is not None:
        columns.append(("export_kw", found.export_kw))
    values = np.column_stack([column for _, column in columns]).round(_DIGITS) + 0.0
    rows = ([trace.time_at(at), *row.tolist()] for at, row in enumerate(values, backtest.first))
    return csv_text(["time", *(name for name, _ in columns)], rows)
