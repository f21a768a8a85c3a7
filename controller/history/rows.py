"""Records as table rows, and back. Columns are in the order of `schema`."""

import hashlib
import json
import math
import zlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any

from pydantic import BaseModel, ConfigDict, RootModel

from controller.history.records import (
    BatterySlot,
    CommandRecord,
    DecisionRecord,
    Event,
    ForecastRecord,
    Sample,
    SlotRecord,
    UnitSlot,
)
from controller.scheduling.model import Site
from controller.scheduling.policy import Decision, Hold, PolicySettings, State

Row = Sequence[Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_SLOT_VALUES = (
    "load_kw",
    "wind_kw",
    "heat_kw",
    "price_per_kwh",
    "solar_kw",
    "battery_kw",
    "grid_kw",
    "temperature_c",
    "wind_speed_m_per_s",
    "export_price_per_kwh",
    "fuel_price_per_kwh",
    "store_kwh",
    "peak_kw",
    "output_limit_kw",
)
# JSON has no infinity, and "Infinity" in quotes is still JSON to SQLite.
_PLAIN_JSON = ConfigDict(ser_json_inf_nan="strings")


class _StoredSite(RootModel[Site]):
    model_config = _PLAIN_JSON


class _StoredHold(RootModel[Hold]):
    model_config = _PLAIN_JSON


class _DecisionBody(BaseModel):
    model_config = _PLAIN_JSON

    settings: PolicySettings
    state: State
    forecast: ForecastRecord | None
    decision: Decision
    plant: State | None
    output_limit_kw: float | None = None


def to_us(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def from_us(microseconds: int) -> datetime:
    return _EPOCH + microseconds * _MICROSECOND


@lru_cache(maxsize=16)
def site_row(site: Site) -> tuple[int, str]:
    return _shared_row(_dump(_StoredSite.model_construct(site)))


@lru_cache(maxsize=16)
def _site_from(text: str) -> Site:
    return _StoredSite.model_validate_json(text).root


def slot_row(slot: SlotRecord) -> Row:
    return (
        to_us(slot.start),
        to_us(slot.start + timedelta(hours=slot.site.slot_hours)),
        site_row(slot.site)[0],
        slot.origin,
        bool(slot.shadow),
        _compact({name: float(share) for name, share in slot.estimated.items()}),
        *(_known(getattr(slot, name)) for name in _SLOT_VALUES),
    )


def slot_from(
    row: Row, site: str, unit_rows: Sequence[Row], battery_rows: Sequence[Row]
) -> SlotRecord:
    start_us, _, _, origin, shadow, estimated, *values = row
    return SlotRecord(
        start=from_us(start_us),
        site=_site_from(site),
        origin=origin,
        shadow=bool(shadow),
        estimated=json.loads(estimated),
        units={unit[1]: _unit_from(unit) for unit in unit_rows},
        batteries={battery[1]: _battery_from(battery) for battery in battery_rows},
        **dict(zip(_SLOT_VALUES, values, strict=True)),
    )


def unit_row(start_us: int, name: str, unit: UnitSlot) -> Row:
    return (
        start_us,
        name,
        float(unit.on_share),
        float(unit.output_kw),
        int(unit.starts),
        float(unit.commanded_share),
        float(unit.commanded_kw),
        int(unit.commanded_starts),
        _hold_text(unit.hold),
        float(unit.estimated_share),
    )


def _unit_from(row: Row) -> UnitSlot:
    return UnitSlot(row[2], row[3], row[4], row[5], row[6], row[7], _hold_from(row[8]), row[9])


def battery_row(start_us: int, name: str, battery: BatterySlot) -> Row:
    return (
        start_us,
        name,
        float(battery.power_kw),
        _known(battery.level_kwh),
        float(battery.commanded_kw),
        _hold_text(battery.hold),
        float(battery.estimated_share),
    )


def _battery_from(row: Row) -> BatterySlot:
    return BatterySlot(row[2], row[3], row[4], _hold_from(row[5]), row[6])


def _hold_text(hold: Hold | None) -> str | None:
    return None if hold is None else _dump(_StoredHold.model_construct(hold))


def _hold_from(text: str | None) -> Hold | None:
    return None if text is None else _StoredHold.model_validate_json(text).root


def decision_row(record: DecisionRecord) -> Row:
    parts = {name: getattr(record, name) for name in _DecisionBody.model_fields}
    body = zlib.compress(_dump(_DecisionBody.model_construct(**parts)).encode())
    return to_us(record.slot_start), to_us(record.at), record.cause, site_row(record.site)[0], body


def decision_from(row: Row, site: str) -> DecisionRecord:
    slot_start_us, at_us, cause, _, body = row
    parts = dict(_DecisionBody.model_validate_json(zlib.decompress(body)))
    return DecisionRecord(from_us(slot_start_us), from_us(at_us), cause, _site_from(site), **parts)


def command_row(command: CommandRecord) -> Row:
    return (
        to_us(command.at),
        command.unit,
        command.action,
        _known(command.setpoint_kw),
        command.kind,
        command.reason,
        command.outcome,
        command.detail,
    )


def command_from(row: Row) -> CommandRecord:
    return CommandRecord(from_us(row[0]), *row[1:])


def event_row(event: Event) -> Row:
    return to_us(event.at), event.kind, event.key, event.message, event.severity, event.cause


def event_from(row: Row) -> Event:
    return Event(from_us(row[0]), *row[1:])


def sample_rows(sample: Sample) -> tuple[Row, Row]:
    """Its layout, and its numbers. Names in every row would double what is written to the flash."""
    readings = {
        (kind, name): float(f"{value:.7g}")  # all the digits that a meter's 32-bit float has
        for kind, values in (("signal", sample.signals), ("unit", sample.units_kw))
        for name, value in values.items()
        if math.isfinite(value)
    }
    layout = _shared_row(_compact(list(readings)))
    return layout, (to_us(sample.at), layout[0], _compact(list(readings.values())))


def sample_from(row: Row, layout: str) -> Sample:
    sample = Sample(from_us(row[0]), {}, {})
    for (kind, name), value in zip(json.loads(layout), json.loads(row[2]), strict=True):
        (sample.signals if kind == "signal" else sample.units_kw)[name] = value
    return sample


def report_columns(document: Mapping[str, Any]) -> tuple[str, bytes]:
    """The summary, which is the document's plain values and flat objects, and the whole."""
    summary = {
        key: value
        for key, value in document.items()
        if all(map(_is_plain, value.values() if isinstance(value, dict) else [value]))
    }
    return _compact(summary), zlib.compress(_compact(dict(document)).encode())


def report_from(document: bytes) -> dict[str, Any]:
    return dict(json.loads(zlib.decompress(document)))


def _is_plain(value: object) -> bool:
    return not isinstance(value, dict | list | tuple)


def _shared_row(text: str) -> tuple[int, str]:
    """The id is a hash of the content, so that it means the same in every file."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:7]), text


def _known(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False, allow_nan=False)


def _dump(model: BaseModel) -> str:
    """numpy's scalars are stored as the plain values that they stand for."""
    return model.model_dump_json(warnings=False, fallback=lambda scalar: scalar.item())
