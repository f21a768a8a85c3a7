import json
import socket

import pytest
import tomli_w

from config.loader import PAPER_SITE, parse_site
from controller.commissioning.checkup import check_site
from simulators.devices import with_simulated_devices
from tests.adapters.modbus.wire import Device, Wire, document, entry, f32, site

POWER = {"address": 10, "type": "f32", "unit": "kW"}
HEAT = {"boiler_cost_per_kwh": 0.05}
PRICE = {"price": {"source": "fixed", "price_per_kwh": 0.2}}


def generator(state=2, power_kw=200):
    return Device(holding={0: [0, 0, 0, state, 1, *divmod(power_kw * 100 % 2**32, 65536), 1, 0]})


def problems(words, signal="load", **point):
    with Wire({1: Device(holding=words)}) as wire:
        meter = entry(wire, "m", points={"power": POWER | point})
        return "\n".join(check_site(site([meter], {signal: "m.power"}))["problems"])


def balance(load_kw, grid_kw, wind_kw, unit=None):
    powers = {"load": load_kw, "grid": grid_kw, "wind": wind_kw}
    meters = {n: Device(holding={10: f32(kw)}) for n, kw in enumerate(powers.values(), start=1)}
    with Wire(meters | {9: unit or generator()}) as wire:
        devices = [
            entry(wire, name, unit_id=n, points={"power": POWER})
            for n, name in enumerate(powers, start=1)
        ]
        devices.append(entry(wire, "chp", unit_id=9, profile="simulated-generator"))
        return "\n".join(check_site(site(devices, {n: f"{n}.power" for n in powers}))["problems"])


def test_check_prints_words_and_values_and_writes_nothing(cli, tmp_path):
    meter, unit = Device(holding={10: f32(250.5)}), generator()
    with Wire({1: meter, 2: unit}) as wire:
        devices = [
            entry(wire, "[bold]m", points={"power": POWER}),
            entry(wire, "chp", unit_id=2, profile="simulated-generator"),
        ]
        tables = document(devices, {"load": "[bold]m.power + generators.power"}, grid=PRICE)
        (tmp_path / "site.toml").write_text(tomli_w.dumps(tables))
        text = cli("check").stdout
        found = json.loads(cli("check", "--json").stdout)
    for shown in ("[bold]m (", "437A 8000", "250.5 kW", " ms", "450.5 kW", "running", "heat.dump"):
        assert shown in text
    assert found["devices"][0]["points"][0]["words"] == [0x437A, 0x8000]
    assert found["prices"]["price_per_kwh"] == 0.2
    assert meter.writes == unit.writes == []
    assert not (tmp_path / "state").exists()


def test_a_dead_device_fails_the_check_with_advice(cli, tmp_path):
    with Wire({}) as wire:
        meter = entry(wire, "m", points={"power": POWER}, timeout_s=0.2)
        (tmp_path / "site.toml").write_text(tomli_w.dumps(document([meter], {"load": "m.power"})))
        assert "m: no answer within 0.2 s; check unit_id" in cli("check", status=1).stdout


def test_a_site_without_devices_is_valid(cli):
    assert "is valid. It has no devices" in cli("check", "--config", PAPER_SITE).stdout


@pytest.mark.parametrize(
    ("words", "point", "hint"),
    [
        ({10: [0, 0x437A]}, {}, 'word order? With word_order = "low_first" it reads 250 kW'),
        ({10: [0x7A43, 0]}, {}, 'byte_order = "low_first" it reads 250 kW'),
        ({9: [0x437A, 0x0001, 0]}, {}, "off by one? With address = 9 it reads 250 kW"),
        ({9: f32(250)}, {}, "off by one? With address = 9 it reads 250 kW"),
        ({10: f32(250)}, {"table": "input"}, 'table = "holding" it reads 250 kW'),
        ({10: f32(250)}, {"address": 40011}, "printed register number? With address = 10"),
        ({10: f32(250_000)}, {}, 'wrong scale? With unit = "W" it reads 250 kW'),
        ({10: [0, 250]}, {}, 'wrong type? With type = "s32" it reads 250 kW'),
        ({10: [0xFF06]}, {"type": "u16"}, 'type = "s16" it reads -250 kW'),
        ({10: f32(250)}, {"unit": "W"}, "load is only 0.25 kW: wrong scale?"),
        ({10: f32(-250)}, {}, "wrong sign? Turn the + or - before m.power"),
    ],
)
def test_a_likely_mistake_in_a_point_is_named(words, point, hint):
    assert hint in problems(words, **point)


def test_plausible_values_draw_no_hint():
    assert problems({10: f32(250)}) == ""
    assert problems({10: f32(0)}, "wind") == ""
    assert problems({10: f32(-250)}, "grid") == ""
    assert problems({10: f32(250_000)}, max=300_000) == ""


def test_a_negative_load_is_not_offered_as_an_explanation():
    assert balance(500, -500, 0, generator(0, 0)).endswith("Likely, grid.power has the wrong sign")


def test_a_balance_that_closes_draws_no_hint():
    assert balance(load_kw=500, grid_kw=185, wind_kw=120) == ""


@pytest.mark.parametrize(
    ("powers", "hint"),
    [
        ((500, -180, 120), "Likely, grid.power has the wrong sign"),
        ((500, 180, 0.12), "wind.power reads 1000 times too low"),
        ((500, 1800, 120), "grid.power reads 10 times too high"),
        ((650, 180, 120), "Is a source or a meter missing?"),
    ],
)
def test_a_balance_that_does_not_close_is_explained(powers, hint):
    assert hint in balance(*powers)


@pytest.mark.parametrize(
    ("unit", "hint"),
    [
        (generator(state=0), "chp is stopped at 200 kW"),
        (generator(power_kw=-200), "wrong sign? With scale = -0.01 it reads 200 kW"),
        (generator(power_kw=2), "chp is running at 2 kW: wrong scale?"),
    ],
)
def test_a_units_power_must_fit_its_state(unit, hint):
    assert hint in balance(500, 180, 120, unit)


def test_a_chp_unit_without_a_heat_signal_draws_advice():
    assert check_site(site([]))["advice"] == []
    assert check_site(site([], units=[{"heat_ratio": 1}], heat=HEAT))["advice"] == [
        "signals.heat: without it the heat demand counts as 0, and heat earns nothing"
    ]


def test_a_price_source_without_a_current_price_is_a_problem(tmp_path):
    (prices := tmp_path / "p.csv").write_text(
        "time,price_per_kwh\n2020-01-01T00:00Z,0.1\n2020-01-01T01:00Z,0.1\n"
    )
    found = check_site(site([], grid={"price": {"source": "file", "path": str(prices)}}))
    assert [problem.split(":")[0] for problem in found["problems"]] == ["prices"]


def test_with_nothing_listening_check_says_so_once_and_suggests_the_simulator(cli, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        tables = with_simulated_devices(document([]), closed.getsockname()[1])
        (tmp_path / "site.toml").write_text(tomli_w.dumps(tables))
        text = cli("check", status=1).stdout
    assert text.count("Connection refused") == 1
    assert "chase-ems simulate" in text


def test_check_gives_a_data_sheets_costs_and_the_price_above_which_the_unit_pays():
    sheet = {"electrical_efficiency": 0.4, "thermal_efficiency": 0.4}
    tables = document([], heat=HEAT, fuel={"price_per_kwh": 0.048, "heating_value": "lower"})
    tables["generators"] = [{"name": "chp", "capacity_kw": 400, **sheet}]
    costs = " ".join(check_site(parse_site(tables, PAPER_SITE))["costs"])
    # 0.048 / 0.4 for its fuel, less 0.05 for a kWh of heat.
    assert "0.12" in costs
    assert "above 0.07" in costs


def test_a_site_with_a_cooler_is_warned_of_where_its_heat_meter_sits():
    def warnings(dump):
        with Wire({1: Device(holding={10: f32(5)})}) as wire:
            meter, heat = entry(wire, "m", points={"power": POWER}), HEAT | {"dump": dump}
            config = site([meter], {"heat": "m.power"}, [{"heat_ratio": 1}], heat=heat)
            return check_site(config)["warnings"]

    assert "after the cooler" in warnings(dump=True)[0]
    assert warnings(dump=False) == []
