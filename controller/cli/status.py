"""`chase-ems status`: the running daemon at a glance."""

from zoneinfo import ZoneInfo

from rich.table import Table

from config.errors import OperationError
from controller.cli.common import DEFAULT_CONFIG, ConfigOption, JsonOption, console, print_json
from controller.cli.operators import load_running_site
from controller.reports.wording import number, printable
from controller.runtime.status import BatteryStatus, SignalStatus, Status, UnitStatus
from controller.runtime.status_socket import STATUS_JSON, ask_status

_MODES = {
    "starting": "starting",
    "control": "in control",
    "shadow": "in shadow, writing nothing",
    "safe_state": "in its safe state",
    "handed_over": "handed over to local control",
}


def command(config_path: ConfigOption = DEFAULT_CONFIG, as_json: JsonOption = False) -> None:
    """Show what the running daemon reads, commands and warns of. Fails if none is running."""
    config = load_running_site(config_path)
    if (status := ask_status(config.storage.state_dir)) is None:
        raise OperationError(f"no daemon is running on {config.storage.state_dir}")
    if as_json:
        print_json(STATUS_JSON.dump_python(status, mode="json"))
    else:
        _show(status, config.site.timezone, config.site.currency)
    if not status.making_progress:
        raise OperationError("the daemon answers, but has stopped sampling")


def _show(status: Status, zone: ZoneInfo, currency: str) -> None:
    out = console()
    at = f"{status.at.astimezone(zone):%Y-%m-%d %H:%M:%S}"
    out.print(f"{status.site}, {at}: {_MODES[status.mode]}, policy {status.policy}", style="bold")
    readings = [
        _reading(name, signal) for name, signal in status.signals.items() if name != "price"
    ]
    if status.price_per_kwh is not None:
        readings.append(f"price {status.price_per_kwh:.4f} {currency}/kWh")
    if status.peak:
        readings.append(f"billed peak {number(status.peak.billed_kw)} kW")
    out.print(printable(", ".join(readings)))
    if status.note:
        out.print(printable(status.note))
    table = Table("Unit", "State", box=None, pad_edge=False)
    for heading in ("kW", "Setpoint"):
        table.add_column(heading, justify="right")
    table.add_column("Why")
    for unit in status.units:
        made_kw = unit.heat_kw if unit.kind == "heater" else unit.power_kw
        table.add_row(unit.name, unit.state, number(made_kw), *_orders(unit))
    for each in status.batteries:
        state = f"{each.state}, {number(each.level_kwh)} kWh"
        table.add_row(each.name, state, number(each.power_kw), *_orders(each))
    out.print("", table, "", sep="\n")
    answering = sum(device.problem is None for device in status.devices)
    out.print(f"{answering} of {len(status.devices)} devices answer.")
    for alarm in status.alarms:
        since = f"{alarm.since.astimezone(zone):%Y-%m-%d %H:%M}"
        line = f"ALARM since {since}: {alarm.message} ({alarm.severity})"
        out.print(printable(line), style="bold red" if alarm.severity == "critical" else "bold")
        for consequence in alarm.consequences:
            out.print(printable(f"  so {consequence.message}"))
    if not status.alarms:
        out.print("No alarms.")


def _orders(machine: UnitStatus | BatteryStatus) -> tuple[str, str]:
    booked = "".join(f" Booked: {each}." for each in machine.booked)
    return number(machine.setpoint_kw), printable(machine.reason + booked)


def _reading(name: str, signal: SignalStatus) -> str:
    if signal.value is None:
        return f"{name} {signal.quality} ({signal.cause})"
    if name == "breaker":
        return f"breaker {'closed' if signal.value else 'open'}"
    return f"{name} {number(signal.value)} {'kWh' if name == 'store' else 'kW'}"
