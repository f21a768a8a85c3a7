"""A simulated plant on a free port, with a stepped clock and a Modbus client."""

from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command
from adapters.stepped_clock import SteppedClock
from adapters.trace import Trace
from config.loader import parse_site
from config.schema import SiteConfig
from controller.studies.rig import free_port
from simulators.devices import with_simulated_devices
from simulators.plant import SimulatedPlant

START = datetime(2026, 2, 2, tzinfo=UTC)
UNIT = {"name": "chp", "capacity_kw": 900, "min_kw": 100, "cost_per_kwh": 0.1}
STANDBY = ["comap-intelilite4", "cre-compact"]
ENGINES = [
    "comap-inteligen-nt",
    "comap-inteligen-nt-bridge",
    "deif-agc150",
    "dse-gencomm",
    "kw-energie-smartblock",
    "remote-io-generator",
    "wolf-kuntschar",
    "woodward-easygen-3000xt",
]


def document(*units, **tables):
    generators = [UNIT | unit for unit in units or [{}]]
    return {"site": {"timezone": "Europe/Copenhagen"}, "generators": generators, **tables}


def site(tables):
    return parse_site(tables, Path("site.toml"))


def simulated_site(*units, timeout_s=20.0):
    return site(with_simulated_devices(document(*units), free_port(), timeout_s=timeout_s))


def make_tables(profile, line, *, heaters=(), batteries=(), **keys):
    """A site whose machine `chp` has that controller, and a meter where the controller has none."""
    devices = [{"name": "chp", "profile": profile, **line, **keys}]
    if profile.startswith("remote-io"):
        devices[0]["points_from"] = {"power": "meter.power"}
        devices.append({"name": "meter", "profile": "simulated-meter", "unit_id": 99, **line})
    if heaters or batteries:
        heat = {"boiler_cost_per_kwh": 0.05, "dump": True}
        return document(
            {"name": "spare"},
            heaters=[*heaters],
            batteries=[*batteries],
            devices=devices,
            heat=heat,
        )
    return document({"fixed_output": profile in (*STANDBY, "dse-gencomm")}, devices=devices)


def make_site(profile, line, **keys):
    return site(make_tables(profile, line, **keys))


def trace(load=(1000, 1200, 800), wind=300, heat=690, price=0.2):
    columns = np.broadcast_arrays(*(np.array(each, float) for each in (load, wind, heat, price)))
    return Trace(START, 60, *columns)


@dataclass
class Rig:
    config: SiteConfig
    clock: SteppedClock
    plant: SimulatedPlant
    link: PlantLink

    def after(self, seconds):
        self.clock.advance(seconds)
        return self.link.poll()

    def send(self, action, setpoint_kw=None, unit="chp"):
        return self.link.complete([Command(unit, action, setpoint_kw)])[0].outcome

    def run_at(self, setpoint_kw, unit="chp"):
        self.send("setpoint", setpoint_kw, unit)
        self.send("start", unit=unit)
        return self.after(300)


@contextmanager
def rig(config=None, **options):
    config = config or simulated_site()
    clock = SteppedClock(START)
    with (
        SimulatedPlant(config, trace(), clock, **{"noise": False} | options) as plant,
        PlantLink(config, clock, read_only=False) as link,
    ):
        yield Rig(config, clock, plant, link)
