import json
import shlex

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


SITE = """
site = { timezone = "Europe/Copenhagen" }
heat = { boiler_cost_per_kwh = 0.1 }
grid = { price = { price_per_kwh = 1.0 } }
generators = [{ name = "chp", capacity_kw = 400, cost_per_kwh = 5 }]
"""
REGISTERS = "time;Register;T1;T2\n" + "".join(
    f"03/04/2020 0{hour}:00;{register};{one};{other}\n"
    for hour, used in ((0, 100), (1, 200), (3, 400))
    for register, one, other in (("Export", 0, 0), ("Import", used, 50))
)
GAS = "time,Gas m3\n2020-04-03,240\n2020-04-04,240\n"


@pytest.fixture
def meters(tmp_path):
    for name, text in (("site.toml", SITE), ("my meter.csv", REGISTERS), ("gas.csv", GAS)):
        (tmp_path / name).write_text(text.replace("T1;T2", "Day kWh;Night kWh"))


@pytest.mark.parametrize("command", ["backtest", "import"])
def test_one_refusal_gives_the_command_line_that_reads_the_files(cli, meters, command):
    refused = cli(
        command,
        "my meter.csv",
        "--heat",
        "gas.csv",
        "--gaps",
        "refuse",
        "-c",
        "site.toml",
        status=2,
    )
    assert "Register" in refused.stderr and "--heating-value" in refused.stderr
    program, *arguments = shlex.split(refused.stderr.splitlines()[-1])
    assert (program, refused.stdout) == ("chase-ems", "")
    period, load, heat, *_ = cli(*arguments).stdout.splitlines()
    assert "2020-04-03 00:00 to 2020-04-03 04:00 (Europe/Copenhagen): 4 slots" in period
    # A backtest fills the missing hour with 350 kW, and an import leaves it unknown.
    assert (
        f"{'1,200' if command == 'backtest' else 850} kWh, peak 450 kW at 2020-04-03 03:00" in load
    )
    assert "374 kWh, peak 93.5 kW" in heat


def test_with_json_what_was_understood_is_on_stderr(cli, meters):
    options = "--column load=3 --column load=4 --where Register=Import --date-order dmy --gaps fill"
    result = cli("backtest", "my meter.csv", "-c", "site.toml", "--json", *options.split())
    assert json.loads(result.stdout)["baseline_cost"] == 1200 and "1,200 kWh" in result.stderr


@pytest.mark.parametrize(
    "options",
    [
        "--prices other.csv",
        "--unit load=kW --unit load=MW",
        "--stamps=end --stamps start",
        "--to 2030-01-01 --to 2031-01-01",
    ],
)
def test_an_option_that_is_given_twice_is_not_dropped(backtest, options):
    assert "is given as both" in backtest(*options.split(), status=2).stderr
