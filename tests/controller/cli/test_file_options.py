import json

import pytest

METER = "Zeit;Zähler 1\n03/04/2026 02:00;1,000\n03/04/2026 03:00;2,000\n"
PRICES = "time,area,price_eur_per_mwh\n" + "".join(
    f"2026-04-03T0{hour}:00Z,{area},{price}\n"
    for hour in (0, 1)
    for area, price in (("DK1", 10), ("DK2", 99))
)


@pytest.fixture
def backtest(cli, tmp_path):
    (tmp_path / "meter.csv").write_text(METER, encoding="cp1252")
    (tmp_path / "prices.csv").write_text(PRICES)
    common = ("backtest", "meter.csv", "--prices", "prices.csv", "--forecast", "perfect", "--json")
    return lambda *options, **expected: cli(*common, *options, **expected)


def test_the_options_settle_a_meter_export_and_its_prices(backtest):
    result = backtest(
        *("--column", "load=Zähler 1", "--unit", "load=MWh", "--zone", "DK1"),
        *("--decimal", "comma", "--date-order", "dmy"),
    )
    assert json.loads(result.stdout)["baseline_cost"] == pytest.approx(30)
    assert "note: meter.csv: has no wind values" in result.stderr


@pytest.mark.parametrize("option", [("--column", "Zähler 1"), ("--file-timezone", "Mars/Olympus")])
def test_an_option_that_makes_no_sense_is_named(backtest, option):
    result = backtest(*option, status=2)
    assert result.stderr.startswith(f"error: {option[0]}") and not result.stdout
