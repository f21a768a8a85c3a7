"""Reading the state that version 1 stored. Its plan and its overrides need no change."""

from typing import Any

from config.errors import InputError
from config.schema import SiteConfig
from config.toml import read_toml
from controller.runtime.state.identity import places_of
from controller.runtime.state.stored import RUNNING_SITE

_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("since", "seen_at", "pending", "replaced", "retry_at", "lockout")),
    **dict.fromkeys(("write_problem", "write_pause_until")),
    **dict.fromkeys(("running", "local", "faulted", "ours", "run_commanded"), False),
    **dict.fromkeys(("setpoint_unsure", "base_unsure", "trimmed_off"), False),
    **dict.fromkeys(
        ("setpoint_kw", "base_kw", "failed_starts", "failed_stops", "failed_writes"), 0
    ),
}


def upgraded_state(document: dict[str, Any]) -> dict[str, Any]:
    units = {name: _unit(_DEFAULTS | track) for name, track in document.get("units", {}).items()}
    return document | {"units": units}


def places_in_version_1(config: SiteConfig) -> dict[str, str]:
    """It stored none, but its copy of the site file tells the address that each name had."""
    present, devices = places_of(config), {device.name: device for device in config.devices}
    places = {}
    try:
        old = read_toml(config.storage.state_dir / RUNNING_SITE)
        tables = {table["name"]: table for table in old["devices"]}
        for unit in old["generators"]:
            table = {"port": 502} | tables[unit.get("device", unit["name"])]
            keys = table.keys() & {"host", "port", "serial_port", "unit_id"}
            found = [
                present[each.name]
                for each in config.generators
                if each.name in present
                and all(getattr(devices[each.device_name], key) == table[key] for key in keys)
            ]
            if len(found) == 1:
                places[unit["name"]] = found[0]
    except (InputError, KeyError, TypeError):
        return {}  # Names and their order must then do.
    return {name: at for name, at in places.items() if [*places.values()].count(at) == 1}


def _unit(track: dict[str, Any]) -> dict[str, Any]:
    pending, running = track["pending"], track["running"]
    state = "faulted" if track["faulted"] else "running" if running else "stopped"
    if track["since"] is None:
        phase = "unseen"
    elif pending is None:
        phase = "resting" if not running else "running" if track["run_commanded"] else "unasked"
    elif pending["on"]:
        phase, state = "starting", "starting" if pending["begun"] else state
    else:
        phase = "stopping" if running else "cancelling"
    # Its keep-alive wrote starts of which it kept no record, so one may stand in any unit.
    request = "start" if phase in ("starting", "running") else "withdrawing"
    refusals = {
        "count": track["failed_writes"],
        "action": "start",
        "problem": track["write_problem"],
        "pause_until": track["write_pause_until"],
    }
    return {
        "phase": phase,
        "since": track["since"],
        "asked_at": pending and pending["at"],
        "owed_run": phase in ("starting", "running", "unasked", "stopping"),
        "held_at": track["seen_at"] if track["ours"] else None,
        "shown": {"state": state, "local": track["local"], "at": track["seen_at"]},
        "written": {
            "request": request,
            "acknowledged": pending["acknowledged"] if pending else True,
            "setpoint_kw": track["setpoint_kw"],
            "sure": not track["setpoint_unsure"],
        },
        "ramp": {
            "base_kw": track["base_kw"],
            "unsure": track["base_unsure"],
            "replaced": track["replaced"],
        },
        "refusals": refusals if track["write_problem"] else None,
        **{key: track[key] for key in ("failed_starts", "failed_stops", "retry_at", "lockout")},
        "trimmed_off": track["trimmed_off"],
    }
