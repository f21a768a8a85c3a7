import pytest

from config.errors import InputError
from config.loader import parse_site
from config.signals import Term, parse_sum
from config.wiring import missing_for_reading, missing_for_writing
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
        ({"chp": {"states": {"cooling": 2}}}, "code 2 stands for two states"),
        ({"chp": {"heartbeat": {"every_s": 100}}}, "at least twice every_s"),
        ({"chp": {"heartbeat": {"address": 2}}}, 'overlaps the setpoint of "chp" at holding 2'),
        ({"chp": {"setpoint": {"type": "s16"}}}, "holds no more than 327.67 kW"),
        ({"more": [CHP | {"name": "twin"}]}, r'"twin"\].start: overlaps the stop of "chp"'),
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
