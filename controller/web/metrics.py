"""The daemon's state in Prometheus's text format. An unknown value has no sample."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any, get_args

from adapters.modbus.readings import RunState
from controller.runtime.status import Mode, Status

_Samples = list[tuple[Mapping[str, str], float | None]]
_Gauge = tuple[str, str, _Samples]

_UNIT_GAUGES = {
    "capacity_kw": "The unit's greatest output.",
    "power_kw": "The unit's measured output.",
    "setpoint_kw": "The output asked of the unit.",
    "commanded_on": "1 if the daemon wants the unit on.",
    "delta": "CHASE's running sum, from minus the start cost (stop) to 0 (start).",
    "locked_out": "1 if the unit waits for an operator to clear it.",
}
_BATTERY_GAUGES = {
    "level_kwh": "The battery's usable energy.",
    "power_kw": "The battery's measured power; discharge is positive.",
    "locked_out": "1 if the battery waits for an operator to clear it.",
}
_REPORT_GAUGES = {
    "actual_cost": "What the last reported day cost.",
    "perfect_cost": "What it would have cost with Perfect Dispatch.",
    "baseline_cost": "What it would have cost with no unit running.",
    "heat_led_cost": "What it would have cost with the units on a thermostat.",
    "captured_share": "The share of Perfect Dispatch's saving that was captured.",
}


def render_metrics(
    status: Status, report: Mapping[str, Any] | None, *, history_readable: bool
) -> str:
    gauges: tuple[_Gauge, ...] = (
        *_daemon_gauges(status),
        *_plant_gauges(status),
        *_store_gauges(status),
        ("history_readable", "1 unless reading the history fails.", [({}, history_readable)]),
        *_report_gauges(report or {}),
    )
    lines = []
    for name, meaning, samples in gauges:
        lines += [f"# HELP chase_ems_{name} {meaning}", f"# TYPE chase_ems_{name} gauge"]
        lines += [
            f"chase_ems_{name}{_labels(labels)} {float(value)!r}"
            for labels, value in samples
            if value is not None and math.isfinite(value)
        ]
    return "\n".join(lines) + "\n"


def _daemon_gauges(status: Status) -> Iterator[_Gauge]:
    yield "info", "The site and its policy.", [({"site": status.site, "policy": status.policy}, 1)]
    yield "making_progress", "0 once sampling or deciding stalls.", [({}, status.making_progress)]
    modes: _Samples = [({"mode": mode}, mode == status.mode) for mode in get_args(Mode)]
    yield "mode", "1 for the mode that the daemon is in.", modes
    decided = status.decided_at.timestamp() if status.decided_at else None
    yield "decision_timestamp_seconds", "When it last decided.", [({}, decided)]
    delay = status.write_delay_s
    yield "write_delay_seconds", "From the slot's start until its writes were done.", [({}, delay)]
    yield "alarms", "How many alarms are active.", [({}, len(status.alarms))]
    every = [each for alarm in status.alarms for each in (alarm, *alarm.consequences)]
    yield "alarm", "1 for each alarm and consequence.", [({"key": a.key}, 1) for a in every]
    critical = sum(alarm.severity == "critical" for alarm in status.alarms)
    yield "critical_alarms", "How many of the alarms are critical.", [({}, critical)]


def _plant_gauges(status: Status) -> Iterator[_Gauge]:
    signals = [({"signal": name}, signal) for name, signal in status.signals.items()]
    powers = [(of, s) for of, s in signals if of["signal"] not in ("breaker", "price", "store")]
    yield "price_per_kwh", "The grid price now, with tariffs.", [({}, status.price_per_kwh)]
    yield "signal_kw", "A signal's reading.", [(of, s.value) for of, s in powers]
    yield "signal_good", "1 if it is good.", [(of, s.quality == "good") for of, s in signals]

    devices = [({"device": device.name}, device) for device in status.devices]
    yield "device_up", "1 if it answered.", [(of, d.problem is None) for of, d in devices]
    yield "device_latency_seconds", "Its last poll.", [(of, d.latency_s) for of, d in devices]

    units = [({"unit": unit.name}, unit) for unit in status.units]
    for name, meaning in _UNIT_GAUGES.items():
        yield f"unit_{name}", meaning, [(of, getattr(unit, name)) for of, unit in units]
    states: _Samples = [
        (of | {"state": state}, state == unit.state) for of, unit in units for state in RunState
    ]
    yield "unit_state", "1 for the state that the unit is in.", states


def _store_gauges(status: Status) -> Iterator[_Gauge]:
    store, peak = status.store, status.peak
    yield "store_kwh", "The heat in the store.", [({}, store.level_kwh if store else None)]
    yield "billed_peak_kw", "The period's peak so far.", [({}, peak.billed_kw if peak else None)]
    yield "output_limit_kw", "An outside limit, while one is set.", [({}, status.output_limit_kw)]
    batteries = [({"battery": battery.name}, battery) for battery in status.batteries]
    for name, meaning in _BATTERY_GAUGES.items():
        yield f"battery_{name}", meaning, [(of, getattr(each, name)) for of, each in batteries]


def _report_gauges(report: Mapping[str, Any]) -> Iterator[_Gauge]:
    end = datetime.fromisoformat(report["to"]).timestamp() if "to" in report else None
    yield "report_timestamp_seconds", "The end of the last reported day.", [({}, end)]
    for name, meaning in _REPORT_GAUGES.items():
        yield f"report_{name}", meaning, [({}, report.get(name))]


def _labels(labels: Mapping[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    pairs = ",".join(f'{name}="{text.translate(escapes)}"' for name, text in labels.items())
    return f"{{{pairs}}}" if pairs else ""
