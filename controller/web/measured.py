"""A measured slot with the fields of a planned one, so that one chart can show both."""

from typing import Any

from controller.history.records import SlotRecord


def slot_fields(slot: SlotRecord) -> dict[str, Any]:
    done = [(unit, slot.units[unit.name]) for unit in slot.site.units if unit.name in slot.units]
    grid_kw = slot.grid_kw
    if grid_kw is None and slot.load_kw is not None and slot.supply_kw is not None:
        made_kw = sum(unit.power_ratio * did.output_kw for unit, did in done)
        made_kw += sum(battery.power_kw for battery in slot.batteries.values())
        grid_kw = slot.load_kw - slot.supply_kw - made_kw
    return {
        "start": slot.start,
        "load_kw": slot.load_kw,
        "wind_kw": slot.supply_kw,
        "heat_kw": slot.heat_kw,
        "price_per_kwh": slot.price_per_kwh,
        "price_published": True,
        "units_kw": {unit.name: did.output_kw for unit, did in done if did.on_share},
        "grid_kw": grid_kw,
        "export_price_per_kwh": slot.export_price_per_kwh,
        "batteries_kw": {name: each.power_kw for name, each in slot.batteries.items()},
        "batteries_kwh": {name: each.level_kwh for name, each in slot.batteries.items()},
        "store_kwh": slot.store_kwh,
        "generated_kw": sum(did.output_kw for unit, did in done if not unit.is_heater),
        "heat_made_kw": sum(
            unit.heat_ratio * did.output_kw + unit.heat_offset_kw * did.on_share
            for unit, did in done
        ),
    }
