"""The real daemon on a simulated plant over sockets, stepped by the test.

By default there is one 1000 kW unit, a load of 800 kW and a price of 0.20. An hour on then gains
800 × (0.20 − 0.10) − 10 = 70, more than a start's 50: the unit starts at once, at 800 kW.
"""

import threading
import tomllib
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import numpy as np
import tomli_w
from typer.testing import CliRunner

from adapters.modbus.link import PlantLink
from adapters.modbus.readings import Command
from adapters.stepped_clock import SteppedClock
from adapters.trace import Trace
from config.loader import load_site
from controller.cli.main import app
from controller.history.store import History
from controller.runtime.service import assembled
from controller.runtime.state.overrides import read_requests
from controller.studies import rig
from simulators.faults import Fault
from simulators.plant import SimulatedPlant

START = datetime(2026, 2, 2, 9, tzinfo=UTC)
ALWAYS = (datetime(1960, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC))
UNIT = {
    "name": "chp",
    "capacity_kw": 1000,
    "min_kw": 100,
    "cost_per_kwh": 0.10,
    "running_cost_per_hour": 10,
    "start_cost": 50,
}


def _with_controller(path, keys):
    document = tomllib.loads(path.read_text())
    for device in document["devices"]:
        if device["profile"] == "simulated-generator":
            if "profile" in keys:
                del device["heartbeat"]
            device |= keys
    path.write_text(tomli_w.dumps(document))
    return load_site(path)


class Story:
    """`load` and `price` are by hour from the start, and their last value goes on.

    `controller` adds keys to each unit's device. `demand` is for heat, and `parts` are tables that
    the simulated devices are made for.
    """

    def __init__(
        self,
        folder,
        *units,
        load=(800,),
        price=(0.2,),
        start=START,
        shadow=False,
        controller=None,
        demand=(0,),
        parts=None,
        **tables,
    ):
        self.folder, self.start, self.shadow = folder, start, shadow
        self.clock = SteppedClock(start)
        load, price, demand = (
            np.pad(np.array(v, float), (0, 240), "edge")[:240] for v in (load, price, demand)
        )
        trace = Trace(start, 60, load, np.zeros(240), demand, price)
        document = {
            "site": {"timezone": "Europe/Copenhagen"},
            "generators": [UNIT | unit for unit in units or [{}]],
            **(parts or {}),
        }
        tables = {"policy": {"lookahead_hours": 0}, "storage": {"flush_s": 300}} | tables
        self.config = rig.write_simulated_site(document, folder, trace, **tables)
        if controller:
            self.config = _with_controller(folder / rig.SITE_FILE, controller)
        self.plant = SimulatedPlant(self.config, trace, self.clock, noise=False)
        self._trace = trace
        self._simulated = self.config.machines
        self._running = ExitStack()
        self.service = None

    def warm_up(self, days):
        """Give it a history in which every hour was like the first."""
        now, hours = self._trace, 24 * days
        rows = (
            np.full(hours, row[0])
            for row in (now.load_kw, now.wind_kw, now.heat_kw, now.price_per_kwh)
        )
        rig.warm_up(self.config, Trace(self.start - timedelta(days=days), 60, *rows), self.start)

    def boot(self, *, rested=False):
        parts = assembled(self.config, self.clock, shadow=self.shadow)
        self.service = self._running.enter_context(parts)
        if rested:
            self.service.daemon.assume_rested(self.clock.now())

    def kill(self):
        """End the daemon without letting it save its state."""
        self._running.close()

    def run_to(self, minute):
        """Run until that many true minutes after the start, and act then."""
        daemon, end = self.service.daemon, self.start + timedelta(minutes=minute)
        daemon.act()
        while self.clock.true_time() < end:
            daemon.wait(threading.Event())
            self.plant.catch_up()
            daemon.act()

    def down_until(self, minute):
        self.kill()
        self.clock.advance(self.start.timestamp() + 60 * minute - self.clock.monotonic_s())
        self.plant.catch_up()
        self.boot()

    def fault(self, kind, target=None, minutes=None, **details):
        self.plant.inject(
            Fault(kind, target, duration=minutes and timedelta(minutes=minutes), **details)
        )

    def behind_our_back(self, action, setpoint_kw=None):
        """Command the unit as another Modbus master would."""
        with PlantLink(self.config, self.clock, read_only=False) as link:
            link.send([Command("chp", action, setpoint_kw)])

    def operator(self, *arguments):
        options = ["--config", str(self.folder / rig.SITE_FILE)]
        result = CliRunner().invoke(app, [*arguments, *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        self._tell_the_witness(*arguments)
        return result.output

    def _tell_the_witness(self, command, name=None, action=None, *options):
        if name not in [unit.name for unit in self._simulated] or "--from" in options:
            return
        if command == "clear":
            self.plant.cleared(name)
        if command == "clear" or action == "auto":
            self.plant.permit(name)
        elif action in ("maintenance", "off"):
            override = read_requests(self.config).override_of(name, self.clock.now())
            self.plant.forbid(name, action, override and override.until)

    def reload(self, change):
        """As on SIGHUP, after `change` has edited the site file's tables."""
        path = self.folder / rig.SITE_FILE
        change(document := tomllib.loads(path.read_text()))
        path.write_text(tomli_w.dumps(document))
        self.service.daemon.shut_down(stop_units=False)
        self.kill()
        self.config = load_site(path)
        self.boot()

    @property
    def status(self):
        return self.service.daemon.view.status()

    @property
    def alarms(self):
        return {alarm.key for alarm in self.status.alarms}

    def commands(self, unit="chp"):
        """What the plant was told, as (minute, "start" or "stop" or the setpoint in kW)."""
        return [
            (self.minute(e.at), float(e.detail.split()[0]) if e.kind == "setpoint" else e.kind)
            for e in self.plant.events
            if e.subject == unit and e.kind in ("start", "stop", "setpoint")
        ]

    def switches(self, unit="chp"):
        return [command for command in self.commands(unit) if command[1] in ("start", "stop")]

    def minute(self, at):
        return round((at - self.start) / timedelta(minutes=1))

    def stored(self, table):
        self.service.background.writer.flush(wait=True)
        with History(self.folder, read_only=True) as history:
            return getattr(history, table)(*ALWAYS)

    def told(self, key):
        return [event.kind for event in self.stored("events") if event.key == key]

    def reports(self):
        self.service.background.chores.wait()
        self.service.background.report()
        with History(self.folder, read_only=True) as history:
            return [history.report(day) for day in sorted(history.reported_days())]
