"""`backup`, `export` and `import`."""

import json
import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest
import tomli_w

from adapters.trace import Trace
from config.errors import InputError, OperationError
from config.loader import load_site
from controller.history.backup import back_up
from controller.history.exporting import history_trace
from controller.history.importing import import_trace
from controller.history.store import History
from tests.controller.history.examples import EVER, HOUR, START, slot

NAN = np.nan
LATER = START + timedelta(days=400)


@pytest.fixture
def config(tmp_path):
    unit = {"name": "chp", "capacity_kw": 500, "cost_per_kwh": 0.05}
    document = {"site": {"timezone": "Europe/Copenhagen"}, "generators": [unit]}
    (tmp_path / "site.toml").write_text(tomli_w.dumps(document))
    return load_site(tmp_path / "site.toml")


@pytest.fixture
def history(tmp_path):
    with History(tmp_path / "state") as history:
        yield history


def trace(load, wind=NAN, heat=NAN, price=NAN, minutes=60):
    columns = (np.full(len(load), values, dtype=float) for values in (load, wind, heat, price))
    return Trace(START, minutes, *columns)


def test_a_backup_taken_during_a_write_is_a_whole_state_folder(history, config, cli, tmp_path):
    history.add([slot(0)])
    (tmp_path / "state/overrides.json").write_text("{}")

    def records():
        yield slot(1)
        assert "To restore" in cli("backup", "copies/monday", umask=0o022).stdout

    history.add(records())
    copy = tmp_path / "copies/monday"
    assert sorted(path.name for path in copy.iterdir()) == ["history.sqlite", "overrides.json"]
    assert {path.stat().st_mode & 0o077 for path in (copy, *copy.iterdir())} == {0}
    with History(copy) as restored:
        assert restored.slots(*EVER) == [slot(0)]


def test_a_backup_overwrites_nothing(history, tmp_path):
    for taken in (tmp_path / "state", history.path):
        with pytest.raises(InputError, match="exists already"):
            back_up(tmp_path / "state", taken)


def test_a_backup_that_fails_says_so_and_leaves_no_half(tmp_path):
    with pytest.raises(InputError, match="no history yet"):
        back_up(tmp_path, tmp_path / "copy")
    (tmp_path / "history.sqlite").write_bytes(b"garbage " * 1000)
    (tmp_path / "overrides.json").write_text("{}")
    with pytest.raises(OperationError, match="is damaged"):
        back_up(tmp_path, tmp_path / "copy")
    assert list((tmp_path / "copy").iterdir()) == []


def test_a_backup_keeps_the_files_version_whatever_it_is(history, tmp_path):
    with closing(sqlite3.connect(history.path)) as plain:
        plain.execute("PRAGMA user_version = 99")
    (copy,) = back_up(tmp_path / "state", tmp_path / "copy")
    with closing(sqlite3.connect(copy)) as plain:
        assert plain.execute("PRAGMA user_version").fetchone() == (99,)


def test_an_export_can_be_backtested(history, config, cli, tmp_path):
    history.add(slot(hour, price_per_kwh=0.1) for hour in range(-2, 3))
    cli("export", "out.csv", "--from", "2026-02-05", "--to", "2026-02-05T02:00")
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "time,load_kw,wind_kw,heat_kw,price_per_kwh",
        "2026-02-04T23:00:00Z,800.125,140.5,700,0.1",
        "2026-02-05T00:00:00Z,800.125,140.5,700,0.1",
    ]
    result = json.loads(cli("backtest", "out.csv", "--config", "site.toml", "--json").stdout)
    assert result["baseline_cost"] == pytest.approx(2 * 0.1 * (800.125 - 140.5), abs=0.01)


def test_a_charging_battery_is_exported_as_load(history):
    history.add([slot(load_kw=100.0, wind_kw=10.0, solar_kw=5.0, battery_kw=-40.0)])
    exported = history_trace(history, 60)
    assert (exported.load_kw[0], exported.wind_kw[0]) == (125.0, 0.0)


def test_gaps_and_estimates_are_exported_as_unknown_unless_asked_for(history):
    loads = {"load_kw": 10.0}
    history.add([slot(-1, load_kw=None), slot(0, **loads), slot(2, "outage", **loads)])
    history.add([slot(3, estimated={"load": 0.6}, **loads), slot(4, solar_kw=None, **loads)])
    exported = history_trace(history, 60)
    assert exported.start == START
    np.testing.assert_equal(exported.load_kw, [10, NAN, NAN, NAN, 10])
    np.testing.assert_equal(exported.wind_kw, [140.5, NAN, NAN, 140.5, NAN])
    np.testing.assert_equal(
        history_trace(history, 60, estimates=True).load_kw, [10, NAN, 10, 10, 10]
    )


def test_slots_of_another_length_are_averaged_or_repeated(history):
    history.add([slot(0, load_kw=8.0), slot(1, minutes=30, load_kw=2.0)])
    history.add([slot(1.5, minutes=30, load_kw=4.0), slot(2, minutes=30)])
    np.testing.assert_equal(history_trace(history, 60).load_kw, [8, 3])
    quarters = history_trace(history, 15, START + 0.4 * HOUR, START + 1.75 * HOUR)
    assert quarters.start == START + 0.5 * HOUR
    np.testing.assert_equal(quarters.load_kw, [8, 8, 2, 2, 4])


@pytest.mark.parametrize("bounds", [(LATER, None), (None, START), (START + HOUR, None)])
def test_an_empty_range_is_refused(history, bounds):
    history.add([slot()])
    with pytest.raises(InputError, match="no slot"):
        history_trace(history, 60, *bounds)


def test_a_long_import_is_exported_as_it_came(history, config):
    given = trace(np.arange(2500.0), 5.0, 7.0, -0.25)
    assert import_trace(history, config, given, LATER) == {"added": 2500}
    exported = history_trace(history, 60, EVER[0], EVER[1])
    np.testing.assert_equal(vars(exported), vars(given))


def test_an_import_fills_only_the_past_that_was_not_measured(history, config):
    history.add([slot(1.75, minutes=15), slot(2, "outage")])
    outcomes = import_trace(history, config, trace([1, 2, 3, NAN, 5]), START + 4.5 * HOUR)
    assert outcomes == {"added": 1, "measured": 1, "replaced": 1, "empty": 1, "future": 1}
    assert [(record.origin, record.load_kw) for record in history.slots(*EVER)] == [
        ("imported", 1.0),
        ("measured", 800.125),
        ("imported", 3.0),
    ]


def test_a_second_import_corrects_the_first_and_keeps_what_it_lacks(history, config):
    import_trace(history, config, trace([1], 5, 6, price=0.1), LATER)
    import_trace(history, config, trace([2]), LATER)
    (record,) = history.slots(*EVER)
    assert (record.load_kw, record.wind_kw, record.heat_kw, record.price_per_kwh) == (2, 5, 6, 0.1)


def test_an_absent_column_is_unknown_where_the_site_has_that_signal(history, config):
    metered = config.model_copy(
        update={"signals": config.signals.model_copy(update={"heat": "a.b"})}
    )
    import_trace(history, metered, trace([1]), LATER)
    (record,) = history.slots(*EVER)
    assert (record.wind_kw, record.heat_kw, record.price_per_kwh) == (0.0, None, None)


def test_a_meter_export_is_imported_as_people_save_it(history, config, cli, tmp_path):
    rows = "Time;Load (MW)\r\n25.01.2024 01:00;0,25\r\n25.01.2024 00:00;0,5\r\n"
    (tmp_path / "meter.csv").write_text(rows, encoding="utf-16")
    assert "2 added" in cli("import", "meter.csv").stdout
    assert [(str(record.start), record.load_kw) for record in history.slots(*EVER)] == [
        ("2024-01-24 23:00:00+00:00", 500.0),
        ("2024-01-25 00:00:00+00:00", 250.0),
    ]


def test_export_and_fuel_prices_go_out_and_come_back_in(history, config, cli, tmp_path):
    history.add(slot(h, export_price_per_kwh=-0.02 * h, fuel_price_per_kwh=0.04) for h in (0, 1))
    cli("export", "out.csv")
    header, _, second = (tmp_path / "out.csv").read_text().splitlines()
    assert header.endswith("price_per_kwh,export_price_per_kwh,fuel_price_per_kwh")
    assert second.endswith(",-0.02,0.04")

    (tmp_path / "other").mkdir()
    (tmp_path / "other/site.toml").write_text((tmp_path / "site.toml").read_text())
    cli("import", "out.csv", "--config", "other/site.toml")
    with History(tmp_path / "other/state") as other:
        prices = [(r.export_price_per_kwh, r.fuel_price_per_kwh) for r in other.slots(*EVER)]
    assert prices == [(0, 0.04), (-0.02, 0.04)]
