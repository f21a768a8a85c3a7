"""`chase-ems check`."""

from typing import Any

import typer
from rich.console import Console
from rich.table import Table

from controller.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    JsonOption,
    console,
    print_json,
    progress,
)

_NEEDS = {
    "shadow_run": "Before `run --shadow`, the site file needs:",
    "run": "Before `run` may write to the plant, it also needs:",
}


def command(config: ConfigOption = DEFAULT_CONFIG, json: JsonOption = False) -> None:
    """Validate the site file, then read every device and print its values. Never writes.

    Exits with 2 if the file is not valid, and with 1 if a device or the price feed does not
    answer, or a value that `run` needs is missing or suspect.
    """
    from config.loader import load_site
    from controller.commissioning.checkup import check_site

    site = load_site(config)
    with progress("Reading the devices and the prices"):
        found = check_site(site)
    if json:
        print_json(found)
    else:
        _show(console(), f"{config} is valid", found)
    if found["problems"]:
        raise typer.Exit(1)


def _show(out: Console, valid: str, found: dict[str, Any]) -> None:
    if not found["devices"]:
        out.print(f"{valid}. It has no devices, which `backtest` and `demo` do not need.")
        _show_list(out, "Costs:", found["costs"], "bold")
        _show_list(out, "Problems:", found["problems"], "red")
        return
    out.print(f"{valid}.")
    if not all(device["problem"] for device in found["devices"]):
        _show_readings(out, found)
    if prices := found["prices"]:
        out.print(f"\nPrices ({prices['source']}): {prices['summary']}")
    _show_list(out, "Costs:", found["costs"], "bold")
    for key, heading in _NEEDS.items():
        _show_list(out, heading, found["needs"][key], "yellow")
    _show_list(out, "Worth adding:", found["advice"], "yellow")
    _show_list(out, "Warnings:", found["warnings"], "yellow")
    _show_list(out, "Problems:", found["problems"], "red")
    if found["remedy"]:
        out.print(f"\n{found['remedy']}", soft_wrap=True)
    if not found["problems"]:
        ready = "" if any(found["needs"].values()) else " The site is ready for `run`."
        out.print(f"\nNo problems found.{ready}", style="green")


def _show_readings(out: Console, found: dict[str, Any]) -> None:
    for device in found["devices"]:
        _show_device(out, device)
    signals = [(name, _value(signal, "none")) for name, signal in found["signals"].items()]
    _show_table(out, ("signal", "value"), signals)
    columns = ["power", "setpoint"]
    columns += ["level"] if any(unit["level"] for unit in found["units"].values()) else []
    units = [
        (name, unit["state"], unit["mode"], *(_value(unit[key], "none") for key in columns))
        for name, unit in found["units"].items()
    ]
    _show_table(out, ("unit", "state", "mode", *columns), units)


def _show_device(out: Console, device: dict[str, Any]) -> None:
    place = f"{device['endpoint']}, unit id {device['unit_id']}"
    profile = f", {device['profile']}" if device["profile"] else ""
    out.print(f"\n{device['name']} ({place}{profile})", style="bold")
    if device["note"]:
        out.print(f"  {device['note']}", style="dim")
    if device["problem"]:
        out.print("  cannot be read", style="red")
    rows = [
        (
            point["name"] + ("" if point["used"] else " (unused)"),
            f"{point['table']} {point['address']}",
            " ".join(f"{word:04X}" for word in point["words"] or ()),
            _value(point),
            f"{point['latency_ms']:.0f} ms",
        )
        for point in device["points"]
    ]
    _show_table(out, ("point", "address", "raw words", "value", "latency"), rows, apart=False)
    # The hints on points that are used come with the problems.
    for point in (point for point in device["points"] if not point["used"]):
        for hint in point["hints"]:
            out.print(f"  {point['name']}: {hint}", style="dim")


def _show_table(
    out: Console, header: tuple[str, ...], rows: list[Any], *, apart: bool = True
) -> None:
    if not rows:
        return
    table = Table(box=None, header_style="dim", padding=(0, 0, 0, 2))
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*row)
    if apart:
        out.print()
    out.print(table)


def _show_list(out: Console, heading: str, lines: list[str], style: str) -> None:
    if lines:
        out.print(f"\n{heading}", style=style)
    for line in lines:
        out.print(f"  - {line}", soft_wrap=True)


def _value(reading: dict[str, Any] | None, instead_of_cause: str = "") -> str:
    if reading is None:
        return ""
    if reading["value"] is None:
        return instead_of_cause or reading["cause"]
    digits = 6 if abs(reading["value"]) < 1e5 else 12
    return f"{reading['value']:.{digits}g} {reading['unit']}".strip()
