import pytest

from config.errors import InputError
from config.loader import parse_site
from config.signals import Term, parse_sum
from config.wiring import cautions, missing_for_reading, missing_for_run, missing_for_writing
from tests.adapters.modbus.wire import document

CHP = {"name": "chp", "profile": "simulated-generator", "host": "10.0.0.2"}
GRID = {"name": "grid", "profile": "eastron-sdm630", "host": "10.0.0.3"}
LOAD = {"load": "grid.power + generators.power"}
READ_ONLY = {"start": False, "stop": False, "setpoint": False}
OWN_PROFILE = (
    'word_order = "low_first"\n[points]\npower = { address = 7, type = "s32", unit = "W" }'
)


@pytest.fixture
def load(tmp_path):
    def parse(chp=None, grid=None, signals=LOAD, units=({},), more=()):
        devices = [CHP | (chp or {}), GRID | (grid or {}), *more]
        return parse_site(document(devices, signals, units), tmp_path / "site.toml")

    return parse


def missing(config):
    return (
        missing_for_reading(config.devices, config.generators, config.signals),
        missing_for_writing(config.devices, config.generators),
    )


def test_a_device_overrides_adds_to_and_removes_from_its_profile(load):
    points = {"power": {"scale": 40}, "volts": {"address": 0}, "export_energy": False}
    points = load(grid={"points": points}).devices[1].points
    assert (points["power"].address, points["power"].scale) == (52, 40)
    assert points["volts"].table == "input"
    assert "export_energy" not in points


@pytest.mark.parametrize(
    ("file", "name"), [("own.toml", "own"), ("own.toml", "own.toml"), ("profiles/own.toml", "own")]
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_profile_lies_beside_the_site_file(load, tmp_path, file, name, encoding):
    (tmp_path / "profiles").mkdir()
    (tmp_path / file).write_text(OWN_PROFILE, encoding, newline="\r\n")
    power = load(grid={"profile": name}).devices[1].points["power"]
    assert (power.address, power.word_order) == (7, "low_first")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OWN_PROFILE.replace("address", "adress"), 'unknown key; did you mean "address"'),
        (OWN_PROFILE.replace('"s32"', '"int"'), "points.power.type: must be"),
        ("[points", "is not valid TOML"),
    ],
)
def test_a_fault_in_a_profile_names_that_file(load, tmp_path, text, cause):
    (tmp_path / "own.toml").write_text(text)
    with pytest.raises(InputError, match=rf"own\.toml: .*{cause}"):
        load(grid={"profile": "own"})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": {"profile": "eastron-sdm360"}}, 'did you mean "eastron-sdm630"'),
        ({"grid": {"profile": "gone.toml"}}, "gone.toml: cannot be read"),
        ({"grid": {"serial_port": "/dev/ttyS0"}}, "either host or serial_port"),
        ({"grid": {"host": "10.0.0.3:502"}}, "the port has its own key"),
        ({"grid": {"word_order": "big"}}, 'word_order: must be "high_first" or "low_first"'),
        ({"grid": {"framing": "rtu", "unit_id": 0}}, "broadcast"),
        ({"grid": {"host": "10.0.0.2", "framing": "rtu"}}, "on the same line"),
        ({"grid": {"points": {"power": {"unit": "kWh"}}}}, "is in kWh, and needs a unit like kW"),
        ({"grid": {"points": {"power": {"unit": "kw"}}}}, "must be one of W, kW, MW"),
        ({"grid": {"points": {"power": {"address": 65535}}}}, "past the last address"),
        ({"grid": {"points": {"power": {"address": 300053}}}}, "address: must be less"),
        ({"grid": {"points": {"power": {"bit": 2}}}}, "single 16-bit register"),
        ({"grid": {"points": {"power": {"scale": 0}}}}, "scale cannot be 0"),
        ({"more": [GRID]}, "2 devices or heat circuits have this name"),
        ({"signals": {"load": "gird.power"}}, 'did you mean "grid"'),
        ({"signals": {"load": "grid.powr"}}, 'did you mean "power"'),
        ({"signals": {"load": "grid"}}, 'like "grid.power - wind.power"'),
        ({"signals": {"load": "grid.power +"}}, "signals.load: must be points"),
        ({"signals": {"load": "chp.power + generators.power"}}, "counts chp.power 2 times"),
        ({"units": [{"device": "chp1"}]}, 'did you mean "chp"'),
        ({"units": [{}, {"name": "b", "device": "chp"}]}, 'already the controller of "chp"'),
        ({"chp": {"setpoint": False}}, "set fixed_output = true"),
        ({"chp": {"stop": False}}, "start and stop go together"),
        ({"chp": {"stop": {"value": 1}}}, "the same write"),
        ({"chp": {"start": {"table": "coil", "value": 2}}}, "does not fit"),
        ({"chp": {"states": {"cooling": 2, "running": 2}}}, "code 2 stands for two states"),
        ({"chp": {"heartbeat": {"every_s": 100}}}, "at least twice every_s"),
        ({"chp": {"heartbeat": {"address": 2}}}, 'overlaps the setpoint of "chp" at holding 2'),
        ({"chp": {"setpoint": {"type": "s16"}}}, "holds no more than 327.67 kW"),
        ({"more": [CHP | {"name": "twin"}]}, r'"twin"\].start: overlaps the stop of "chp"'),
        ({"chp": {"when": {"on_load": "braker"}}}, "there is no point named braker"),
        ({"chp": {"when": {"on_load": "power + 1 > 2"}}}, "when.on_load: must be points"),
        ({"chp": {"when": {"on_load": "open('x')"}}}, "when.on_load: must be points"),
        ({"chp": {"when": {"on_load": "power = 1"}}}, "when.on_load: must be points"),
        ({"chp": {"points_from": {"power": "grid.powr"}}}, 'did you mean "power"'),
        ({"chp": {"points_from": {"power": "grid.import_energy"}}}, "needs a unit like kW"),
        ({"chp": {"points_from": {"power": "chp.power"}}}, "itself taken from another"),
        ({"chp": {"start": {"before": {"address": 9}}}}, "give either value, to write, or until"),
        ({"chp": {"flash": [2]}}, "kept in flash"),
        ({"chp": {"revert_s": 30, "keep_alive_s": 20}}, "at most half of revert_s"),
        ({"signals": {"store": "grid.import_energy"}}, r"there is no \[heat.store\]"),
        ({"signals": {"output_limits": [{"percent": 60}]}}, "needs when"),
        ({"chp": {"setpoint": {"stored": True}}, "units": [{"slew_kw_per_minute": 5}]}, "EEPROM"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(load, changes, message):
    with pytest.raises(InputError, match=message):
        load(**changes)


def test_different_bits_unit_ids_and_tables_do_not_overlap(load):
    bits = {"start": {"bit": 0}, "stop": {"bit": 0}, "heartbeat": {"address": 0, "bit": 1}}
    coils = {"start": {"table": "coil"}, "stop": {"table": "coil"}, "setpoint": False}
    more = [CHP | {"name": "b", "unit_id": 2}, CHP | {"name": "c"} | coils]
    assert len(load(bits, more=more).devices) == 4


def test_names_in_a_sum_may_hold_spaces_dots_and_hyphens():
    assert parse_sum(" -main meter.power+chp-1.power − v1.2.p_l1 ") == (
        Term(-1, "main meter", "power"),
        Term(1, "chp-1", "power"),
        Term(-1, "v1.2", "p_l1"),
    )


def test_a_complete_site_lacks_nothing(load):
    assert missing(load()) == ([], [])


def test_a_unit_without_write_registers_can_be_read_but_not_commanded(load):
    to_read, (to_write,) = missing(load(READ_ONLY))
    assert to_read == []
    assert to_write.startswith('devices["chp"].start:')


def test_reading_needs_a_load_and_every_units_state(load):
    config = load(
        {"points": {"state": False}, "states": False}, signals={}, units=[{}, {"name": "b"}]
    )
    assert [line.split(":")[0] for line in missing(config)[0]] == [
        "signals.load",
        'devices["chp"].points.state',
        'generators["b"].device',
    ]


def test_what_a_profile_cannot_know_must_be_stated(load):
    make = {"profile": "comap-inteligen-nt"}
    (to_read,), (to_write,) = missing(load(make))
    assert ".remote_modes: must be stated" in to_read
    assert ".setpoint.scale: must be stated" in to_write
    assert missing(load(make | {"remote_modes": [1], "setpoint": {"scale": 1}})) == ([], [])


def test_a_stop_that_the_site_replaces_is_no_longer_trusted_as_a_withdrawal(load):
    def dse(**keys):
        return load({"profile": "dse-gencomm", **keys}, units=[{"fixed_output": True}]).devices[0]

    assert dse().can_withdraw
    assert not dse(stop={"value": 35700}).can_withdraw


@pytest.mark.parametrize(
    "chp",
    [
        {"profile": "dse-gencomm", "points": {"fault": {"bit": 11}}},
        {"profile": "dse-gencomm", "points": {"state": False}, "states": False},
        {"profile": "comap-intelilite4", "points": {"mode": False}, "remote_modes": []},
        {"profile": "comap-intelilite4", "states": {"faulted": [12, 2]}},
        {"profile": "comap-inteligen-nt", "states": {"stopped": [1, 0, 2], "faulted": [12]}},
        {"profile": "comap-inteligen-nt", "states": {"running": [8], "starting": [3, 7]}},
        {"profile": "deif-agc150", "setpoint": {"address": 0, "unit": "kW"}},
    ],
)
def test_a_change_to_a_profile_of_the_first_release_still_loads(load, chp):
    assert load(chp, units=[{"fixed_output": True}]).devices[0].profile == chp["profile"]


def test_what_a_profile_has_gained_does_not_seep_into_a_devices_own_registers(load):
    own = {"setpoint": {"address": 30, "unit": "kW", "scale": 0.01}}
    own["points"] = {"breaker": {"address": 1018, "bit": 4}}
    device = load({"profile": "deif-agc150", **own}).devices[0]
    assert (device.setpoint.type, device.setpoint.read_back) == ("u16", True)
    assert device.points["breaker"].table == "input" and "breaker" not in device.when.points


@pytest.mark.parametrize(
    ("chp", "warning"),
    [
        ({"profile": "comap-intelilite4"}, "is a standby controller"),
        ({"profile": "cre-compact"}, "is probably a standby controller"),
        ({"profile": "comap-inteligen-nt", "remote_modes": [1]}, "cannot load the unit in mode 1"),
    ],
)
def test_a_controller_that_cannot_load_its_unit_draws_a_warning(load, chp, warning):
    assert warning in "".join(cautions(load(chp, units=[{"fixed_output": True}])))
    assert cautions(load()) == []


def whole_plant(tmp_path, battery=None, dump=False, **signals):
    more = [
        {"name": "battery", "profile": "simulated-battery", "host": "10.0.0.4"} | (battery or {}),
        {"name": "heater", "profile": "my-pv", "host": "10.0.0.5"},
        {"name": "tank", "profile": "simulated-tank", "host": "10.0.0.6"},
        {"name": "heat", "profile": "simulated-meter", "host": "10.0.0.7"},
    ]
    load = "grid.power + generators.power + batteries.power - heaters.power"
    usual = {"load": load, "grid": "grid.power", "heat": "heat.power", "store": "tank.level"}
    tables = document(
        [CHP, GRID, *more],
        {name: value for name, value in (usual | signals).items() if value},
        [{"heat_ratio": 1}],
        heat={"boiler_cost_per_kwh": 0.05, "dump": dump, "store": {"capacity_kwh": 100}},
        grid={"demand_charges": [{"price_per_kw": 9, "period": "month"}]},
        heaters=[{"name": "heater", "capacity_kw": 9, "cop": 1}],
        batteries=[{"name": "battery", "capacity_kwh": 9, "charge_kw": 5, "discharge_kw": 5}],
    )
    return parse_site(tables, tmp_path / "site.toml")


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({}, None),
        ({"heat": None, "heat_made": "generators.heat + heaters.heat + heat.power"}, None),
        ({"heat": None}, "signals.heat"),
        ({"store": None}, "signals.tank"),
        ({"grid": None}, "signals.grid"),
        ({"battery": {"points": {"level": False}}}, 'devices["battery"].points.level'),
        ({"battery": {"revert_s": None}}, 'devices["battery"].revert_s'),
    ],
)
def test_a_whole_plant_needs_each_of_its_parts_wired(tmp_path, changes, key):
    config = whole_plant(tmp_path, **changes)
    missing = [line.split(":")[0] for line in missing_for_run(config, shadow=False)]
    assert missing == ([key] if key else [])
    assert cautions(config) == []


@pytest.mark.parametrize(
    ("battery", "message"),
    [
        ({"setpoint": {"stored": True}}, "too often for flash"),
        ({"setpoint": {"type": "u32"}}, "must be signed"),
        ({"profile": "victron-ess", "setpoint": {"address": 2700}}, "kept in flash"),
    ],
)
def test_a_batterys_setpoint_is_signed_and_never_in_flash(tmp_path, battery, message):
    with pytest.raises(InputError, match=message):
        whole_plant(tmp_path, battery)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"dump": True, "heat": "generators.heat + heat.power"}, "metered before the cooler"),
        ({"dump": True, "heat": None, "heat_made": "heat.power"}, "metered before the cooler"),
        ({"heat": "generators.heat + heat.power"}, "metered before the heat store"),
        ({"load": "grid.power + generators.power - heaters.power"}, 'add "+ batteries.power"'),
        ({"load": "grid.power + generators.power + batteries.power"}, 'add "- heaters.power"'),
    ],
)
def test_a_signal_that_follows_our_own_commands_draws_a_warning(tmp_path, changes, warning):
    (found,) = cautions(whole_plant(tmp_path, **changes))
    assert warning in found
