"""Causes planted in the simulated plant reach the right heading of the real daemon's reports.

One unit of 1000 kW saves 40 an hour on a steady load, and a start costs 100. The plant takes
minutes to start and to slew, so each figure holds to within a fraction of an hour's saving.
"""

import json
from datetime import timedelta

import numpy as np
import pytest

from adapters.files.traces import write_trace
from adapters.trace import Trace
from tests.controller.reports.histories import MIDNIGHT, site_file

SCENARIO = """
[[faults]]
kind = "ignores_setpoint"
unit = "a"
at = 2026-02-05T20:30:00
duration = "3h15m"

[[faults]]
kind = "trip"
unit = "a"
at = 2026-02-06T20:30:00
"""


def test_a_stuck_setpoint_a_wrong_forecast_and_a_trip_are_each_charged_to_their_own(cli, tmp_path):
    site_file(tmp_path)
    (tmp_path / "faults.toml").write_text(SCENARIO)
    # From 21:00 on the first evening, power is cheaper than fuel, and the unit should idle.
    price = np.full(24 * 12, 0.1)
    price[24 * 9 + 21 : 24 * 10] = 0.03
    load_kw = np.full(len(price), 1200.0)
    # The load has been steady for ten days, so nothing foretells the hour in which it halves.
    load_kw[24 * 10 + 6] = 600.0
    nothing = np.zeros(len(price))
    start = MIDNIGHT - timedelta(days=9)
    write_trace(tmp_path / "trace.csv", Trace(start, 60, load_kw, nothing, nothing, price))

    arguments = ("--config", "site.toml", "--trace", "trace.csv", "--scenario", "faults.toml")
    run = cli("demo", *arguments, "--from", "2026-02-05T19:00", "--days", 2, "--no-noise", "--json")
    stuck, tripped = (day["gap_by_cause"] for day in json.loads(run.stdout)["days"])

    assert stuck["not_following_commands"] == pytest.approx(2.75 * 1000 * 0.02, abs=8)
    assert (stuck["unavailable_and_overrides"], stuck["forecast_error"]) == (0, 0)
    assert tripped["unavailable_and_overrides"] == pytest.approx(3.5 * 40, abs=8)
    assert tripped["not_following_commands"] == pytest.approx(0, abs=8)
    # 400 kW of fuel for nothing, and no more than that again if the next forecast is too low.
    assert 400 * 0.05 - 1 <= tripped["forecast_error"] <= 2 * 400 * 0.05
