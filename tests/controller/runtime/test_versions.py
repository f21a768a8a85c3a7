"""Every release must resume from the state files of each earlier one. Never rewrite them.

They were stored at minute 70 of a story. `serviced` is in maintenance. `tripped` started at once
and tripped at minute 20, so `chp` started at minute 22. `waiting` is earning its start.
"""

import shutil
import tomllib
from pathlib import Path

import pytest
import tomli_w

from config.loader import load_site
from controller.runtime.state.stored import FORMAT_VERSION
from controller.studies.rig import SITE_FILE

UNITS = (
    {"name": "serviced", "capacity_kw": 1200},
    {"name": "tripped", "capacity_kw": 1100},
    {"name": "chp", "min_on_hours": 3},
    {"name": "waiting", "capacity_kw": 900, "start_cost": 100},
)
SITE = {"load": [1400], "price": [0.2, 0.2, -1], "controller": {"heartbeat": False}}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_daemon_resumes_whole_from_the_state_of_each_version(story, version):
    site = story(*UNITS, boot=False, **SITE)
    site.clock.advance(22 * 60)
    site.behind_our_back("setpoint", 1000)
    site.behind_our_back("start")
    stored = Path(__file__).parent / "versions" / str(version)
    shutil.copytree(stored, site.folder, dirs_exist_ok=True)
    site.down_until(72)
    site.run_to(80)

    serviced, tripped, chp, waiting = site.status.units
    assert serviced.hold == "in maintenance (new plugs)"
    assert tripped.locked_out
    assert site.minute(chp.since) == 22
    # Two hours at 400 kW gain 2 × (400 × 0.10 − 10) of the start's 100.
    assert waiting.delta == pytest.approx(-40)
    assert site.alarms == {"unit:tripped"}
    assert (site.stored("events"), site.stored("commands")) == ([], [])

    site.run_to(204)
    assert site.switches() == [(22, "start"), (202, "stop")]
    assert site.switches("serviced") == site.switches("tripped") == []
    slots = [(site.minute(slot.start), slot.load_kw) for slot in site.stored("slots")]
    assert slots == [(minute, pytest.approx(1400)) for minute in (0, 60, 120)]


def test_units_that_are_renamed_and_reordered_at_the_upgrade_keep_their_restrictions(story):
    site = story(*UNITS, boot=False, **SITE)
    shutil.copytree(Path(__file__).parent / "versions" / "1", site.folder, dirs_exist_ok=True)
    path = site.folder / SITE_FILE
    shutil.copy(path, site.folder / "running-site.toml")
    tables = tomllib.loads(path.read_text())
    tables["generators"].reverse()
    for table in (*tables["generators"], *tables["devices"]):
        if table["name"] in ("serviced", "tripped"):
            table |= {key: table[key].upper() for key in ("name", "device") if key in table}
    path.write_text(tomli_w.dumps(tables))
    site.config = load_site(path)
    site.down_until(72)
    site.run_to(76)
    *_, tripped, serviced = site.status.units
    assert (serviced.hold, serviced.locked_out) == ("in maintenance (new plugs)", False)
    assert tripped.locked_out
