"""Each shipped profile, on register words worked out by hand from its sources."""

import pytest

from adapters.modbus.readings import Command, Failed, Good, RunState
from adapters.modbus.survey import survey
from config.devices import DeviceConfig
from config.profiles import shipped_profiles
from tests.adapters.modbus.wire import Device, Wire, entry, linked, site

# As floats: 12000 is 463B8000, -12000 is C63B8000, 12 is 41400000, 1000 is 447A0000,
# 500 is 43FA0000, 1e6 is 49742400, 5e5 is 48F42400. As doubles, the last two are
# 412E8480 00000000 and 411E8480 00000000. Each meter exports 12 kW, and has counted
# 1000 kWh in and 500 kWh out.
GAVAZZI_POWER = [0x2B40, 0xFFFE]  # -120000 is FFFE2B40.
JANITZA = {19026: [0xC63B, 0x8000], 19068: [0x4974, 0x2400], 19076: [0x48F4, 0x2400]}
SIEMENS = {65: [0xC63B, 0x8000], 801: [0x412E, 0x8480, 0, 0], 809: [0x411E, 0x8480, 0, 0]}
METERS = {
    "eastron-sdm630": {"input": {52: [0xC63B, 0x8000], 72: [0x447A, 0, 0x43FA, 0]}},
    "carlo-gavazzi-em24": {"holding": {40: GAVAZZI_POWER, 62: [10000, 0], 92: [5000, 0]}},
    "carlo-gavazzi-em24-e1": {"holding": {40: GAVAZZI_POWER, 52: [10000, 0], 78: [5000, 0]}},
    "carlo-gavazzi-em340": {"holding": {40: GAVAZZI_POWER, 52: [10000, 0], 78: [5000, 0]}},
    "janitza-umg96rm": {"holding": JANITZA},
    "janitza-umg604-pro": {"holding": JANITZA},
    "janitza-umg604": {
        "holding": {1369: [0xC63B, 0x8000], 9851: [0x4974, 0x2400], 9863: [0x48F4, 0x2400]}
    },
    "schneider-iem3000": {
        "holding": {3059: [0xC140, 0], 3203: [0, 0, 0x000F, 0x4240, 0, 0, 0x0007, 0xA120]}
    },
    "siemens-pac2200": {"holding": SIEMENS},
    "siemens-pac3200": {"holding": SIEMENS},
    # -1200000 is FFEDB080, 100000 is 186A0.
    "abb-b23": {"holding": {23316: [0xFFED, 0xB080], 20480: [0, 0, 1, 0x86A0, 0, 0, 0, 50000]}},
}
NT = {"holding": {162: [8], 167: [2], 263: [250]}}
EASYGEN = {50000: [5010, 3], 50010: [250], 50099: [1], 50102: [0x20, 8, 0x800], 50106: [0x8000]}
EASYGEN[50114] = [3]  # Warnings.
# Each unit runs at 250 kW (250000 is 3D090), in remote. Then the writes for a start and a stop.
CONTROLLERS = {
    "dse-gencomm": (
        {"holding": {772: [1], 774: [0x0400], 1408: [3], 1536: [0x0003, 0xD090]}},
        [(16, 4104, [35732, 29803]), (16, 4104, [35733, 29802])],
    ),
    "comap-intelilite4": (
        {"holding": {1020: [250], 1298: [8], 1382: [2]}},
        [(5, 4700, [0xFF00]), (5, 4700, [0])],
    ),
    "comap-inteligen-nt": (
        NT,
        [(16, 6358, [0x20, 0, 0x1A]), (16, 6358, [0x10, 0, 0x1A])],
    ),
    "comap-inteligen-nt-bridge": (
        NT,
        [(16, 6358, [0x20, 0]), (6, 6360, [0x1A]), (16, 6358, [0x10, 0]), (6, 6360, [0x1A])],
    ),
    "deif-agc150": (
        {"input": {519: [250], 1018: [0x0041, 0x0008]}, "discrete": {0: [1]}},
        [(6, 6, [2049]), (6, 6, [1])],
    ),
    "wolf-kuntschar": (
        {"holding": {2: [0x001B], 11: [0x0200], 263: [250]}},
        [(16, 6358, [2, 1, 0x26]), (16, 6358, [2, 0, 0x26])],
    ),
    "kw-energie-smartblock": (
        {"holding": {0: [1], 16: [0x0099], 34: [2500], 108: [77, 197, 0, 0]}},
        [(16, 119, [77]), (16, 109, [197]), (16, 119, [77]), (16, 109, [1])],
    ),
    "woodward-easygen-3000xt": (
        {"holding": EASYGEN},
        [(16, 503, [0]), (16, 503, [1]), (16, 503, [0]), (16, 503, [2])],
    ),
    "remote-io-generator": (
        {"coil": {0: [1, 0], 16: [1]}, "holding": {10: [0], 99: [250]}},
        [(5, 16, [0xFF00]), (5, 16, [0])],
    ),
    "cre-compact": (
        {"holding": {369: [2500], 4001: [6], 4008: [2], 4664: [0]}},
        [(6, 4502, [1]), (6, 4502, [0])],
    ),
}
OTHERS = {"kamstrup-multical", "sunspec-meter", "sunspec-inverter"}
OTHERS |= {"sunspec-battery-704", "sunspec-battery-124", "victron-ess", "my-pv", "remote-io-heater"}
# 300 kW of 400 is 75%, and 75% of 4095 counts is 3071.
SETPOINTS = {
    "comap-inteligen-nt": [(16, 6358, [2, 300, 0x23])],
    "comap-inteligen-nt-bridge": [(16, 6358, [2, 300]), (6, 6360, [0x23])],
    "deif-agc150": [(6, 0, [75])],
    "wolf-kuntschar": [(16, 6358, [2, 300, 0x23])],
    "kw-energie-smartblock": [(16, 119, [77]), (16, 111, [750])],
    "woodward-easygen-3000xt": [(16, 507, [0, 3000])],
    "remote-io-generator": [(6, 10, [3071])],
}


def values(profile, device):
    with Wire({1: device}) as wire:
        (report,) = survey(site([entry(wire, "m", profile=profile, pause_s=0)])).devices
    return report.problem or {
        p.name: pytest.approx(p.reading.value) for p in report.points if type(p.reading) is Good
    }


def unit_of(wire, profile, **keys):
    if profile == "remote-io-generator":
        keys["points"] = {"power": {"address": 99, "unit": "kW"}}
    device = entry(wire, "chp", profile=profile, unit_id=1, **keys)
    return linked(site([device], units=[{"fixed_output": profile not in SETPOINTS}]))


def reading_of(profile, table="holding", **changes):
    device = Device(**CONTROLLERS[profile][0])
    device.tables[table].update({int(at[1:]): word for at, word in changes.items()})
    with Wire({1: device}) as wire, unit_of(wire, profile) as (link, _):
        snapshot = link.poll()
    assert snapshot.devices["chp"].problem is None
    return snapshot.units["chp"]


def sunspec(base, model, length, words):
    body = [words.get(offset, 0) for offset in range(2, length + 2)]
    return Device(holding={base: [0x5375, 0x6E53, 1, 66, *[0] * 66, model, length, *body, 0xFFFF]})


def test_every_real_profile_is_tested_here_and_names_its_source():
    real = {name for name in shipped_profiles() if not name.startswith("simulated")}
    assert real == METERS.keys() | CONTROLLERS.keys() | OTHERS
    assert all(DeviceConfig(name="d", host="h", profile=name).source for name in real)


@pytest.mark.parametrize("profile", METERS)
def test_a_meter_reads_power_and_energy(profile):
    expected = {"power": -12, "import_energy": 1000, "export_energy": 500}
    assert values(profile, Device(**METERS[profile])) == expected


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ("carlo-gavazzi-em24", {40: [0x0000, 0x7FFF]}),
        ("abb-b23", {23316: [0x7FFF, 0xFFFF]}),
        ("kamstrup-multical", {4: [0x4F80, 0], 84: [21]}),
        ("kamstrup-multical", {4: [0x4140, 0], 84: [24]}),
        ("dse-gencomm", {1536: [0x7FFF, 0xFFF8]}),
    ],
)
def test_a_makes_own_word_for_no_value_is_no_power(profile, words):
    with Wire({1: Device(holding=words)}) as wire:
        device = entry(wire, "m", profile=profile, unit_id=1, points={"power": {"scale": 1e-9}})
        with linked(site([device], {"grid": "m.power"})) as (link, _):
            reading = link.poll().signals["grid"]
    assert isinstance(reading, Failed)
    assert "cannot be read" not in reading.cause


def test_the_kamstrup_meter_is_read_in_the_units_that_it_names():
    # 12000 l/h, 0.5 MW, 80 °C, 50 °C and 12 MWh.
    words = {0: [0x463B, 0x8000], 4: [0x3F00, 0, 0x42A0, 0, 0x4248, 0], 20: [0x4140, 0]}
    device = Device(holding=words | {82: [41], 84: [23, 37, 37], 92: [3]})
    expected = {"flow": 12, "power": 500, "t1": 80, "t2": 50, "energy": 12000}
    assert values("kamstrup-multical", device) == expected


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_a_sunspec_meter_is_found_at_any_base_and_scaled(base):
    words = {16: 5001, 17: 0xFFFE, 18: 0xFB50, 22: 1, 39: 500, 47: 1000, 54: 3}  # FB50 is -1200.
    expected = {"power": -12, "frequency": 50.01, "import_energy": 1000, "export_energy": 500}
    assert values("sunspec-meter", sunspec(base, 203, 105, words)) == expected


@pytest.mark.parametrize(
    ("profile", "model", "length", "words"),
    [
        ("sunspec-meter", 213, 124, {28: 0x463B, 29: 0x8000}),
        ("sunspec-inverter", 103, 50, {14: 120, 15: 2}),
        ("sunspec-inverter", 113, 60, {22: 0x463B, 23: 0x8000}),
        ("sunspec-inverter", 701, 153, {10: 12, 116: 3}),
    ],
)
def test_each_sunspec_layout_gives_its_power(profile, model, length, words):
    assert values(profile, sunspec(40000, model, length, words))["power"] == 12


def test_a_device_without_the_sunspec_model_says_what_it_has():
    assert "models [1, 103]" in values("sunspec-meter", sunspec(0, 103, 50, {}))
    assert "no SunSpec marker" in values("sunspec-meter", Device(holding={0: [1, 2]}))


def test_sunspec_models_that_move_are_found_again():
    with Wire({1: sunspec(40000, 103, 50, {14: 120, 15: 2})}) as wire:
        config = site([entry(wire, "pv", profile="sunspec-inverter")], {"solar": "pv.power"})
        with linked(config) as (link, _):
            assert link.poll().signals["solar"] == Good(12)
            wire.devices[1] = sunspec(40000, 113, 60, {14: 999, 22: 0x463B, 23: 0x8000})
            assert isinstance(link.poll().signals["solar"], Failed)
            assert link.poll().signals["solar"] == Good(12)


@pytest.mark.parametrize("profile", CONTROLLERS)
def test_a_controller_is_read_started_and_stopped(profile):
    tables, writes = CONTROLLERS[profile]
    device = Device(**tables)
    with Wire({1: device}) as wire, unit_of(wire, profile) as (link, _):
        unit = link.poll().units["chp"]
        results = link.complete([Command("chp", "start"), Command("chp", "stop")])
    assert (unit.state, unit.local, unit.power_kw) == (RunState.RUNNING, False, Good(250))
    assert "failed" not in [result.outcome for result in results]
    assert device.writes == writes


@pytest.mark.parametrize(
    ("profile", "address", "word"),
    [
        ("dse-gencomm", 774, 0x1000),
        ("dse-gencomm", 774, 0x0800),
        ("dse-gencomm", 774, 0x0040),
        ("wolf-kuntschar", 11, 0x0800),
        ("kw-energie-smartblock", 0, 0x0002),
        ("kw-energie-smartblock", 0, 0x0020),
        ("woodward-easygen-3000xt", 50114, 0x0004),
        ("comap-inteligen-nt", 162, 2),
        ("comap-intelilite4", 1298, 12),
        ("comap-inteligen-nt", 162, 12),
        ("cre-compact", 4664, 1),
        ("cre-compact", 4001, 255),
    ],
)
def test_a_controller_shows_a_trip(profile, address, word):
    device = Device(**CONTROLLERS[profile][0])
    device.put("holding", address, [word])
    with Wire({1: device}) as wire, unit_of(wire, profile) as (link, _):
        assert link.poll().units["chp"].state is RunState.FAULTED


@pytest.mark.parametrize("profile", SETPOINTS)
def test_a_controller_takes_its_setpoint(profile):
    device = Device(**CONTROLLERS[profile][0])
    device.on_write = lambda at, words: device.put("holding", *answer(at, words))

    def answer(at, words):
        return (6358, [0, 3]) if words[-1] == 0x23 else (at, words)

    with Wire({1: device}) as wire, unit_of(wire, profile) as (link, _):
        assert link.complete([Command("chp", "setpoint", 300)])[0].outcome != "failed"
    assert device.writes == SETPOINTS[profile]


def test_the_inteligen_is_not_started_if_it_refuses_its_setpoint():
    device = Device(**NT)
    device.on_write = lambda at, words: device.put("holding", at, [0, 2])
    with Wire({1: device}) as wire, unit_of(wire, "comap-inteligen-nt") as (link, _):
        results = link.complete([Command("chp", "setpoint", 300), Command("chp", "start")])
    assert [result.outcome for result in results] == ["failed", "failed"]
    assert "holding 6358 reads 2 after 2 s, not 3" in results[0].detail
    assert len(device.writes) == 1


def test_a_site_file_that_names_the_inteligens_direct_register_still_writes_only_that():
    device, keys = Device(**NT), {"setpoint": {"address": 391, "scale": 1}}
    with Wire({1: device}) as wire, unit_of(wire, "comap-inteligen-nt", **keys) as (link, _):
        assert link.complete([Command("chp", "setpoint", 300)])[0].outcome == "confirmed"
    assert device.writes == [(16, 391, [300])]


@pytest.mark.parametrize(
    ("profile", "table", "changes"),
    [
        ("comap-inteligen-nt", "holding", {"a162": 7}),
        ("comap-intelilite4", "holding", {"a1298": 7}),
        ("deif-agc150", "discrete", {"a0": 0}),
        ("woodward-easygen-3000xt", "holding", {"a50104": 0}),
        ("dse-gencomm", "holding", {"a1536": 0, "a1537": 0}),
        ("kw-energie-smartblock", "holding", {"a34": 0}),
    ],
)
def test_an_engine_that_turns_without_load_is_still_starting(profile, table, changes):
    assert reading_of(profile, table, **changes).state is RunState.STARTING


def test_on_the_deif_only_a_new_alarm_that_stops_a_wanted_engine_is_a_trip():
    device = Device(input={519: [0], 558: [1], 1018: [0, 8]}, discrete={0: [0]})
    with Wire({1: device}) as wire, unit_of(wire, "deif-agc150") as (link, _):

        def state(alarms, turning=0):
            device.tables["input"] |= {558: alarms, 1018: turning << 6}
            return link.poll().units["chp"].state

        assert [state(1), state(2)] == ["stopped"] * 2
        link.send([Command("chp", "start")])
        assert [state(2), state(2, 1), state(3, 1)] == ["stopped", "starting", "starting"]
        assert state(3) == "faulted"
        link.send([Command("chp", "withdraw")])
        assert [state(3), state(3), state(2)] == ["faulted", "faulted", "stopped"]
        link.send([Command("chp", "start")])
        # A warning that came with the trip outlasts its reset.
        assert [state(4), state(3), state(3)] == ["faulted", "stopped", "stopped"]


def test_an_inteligen_that_is_keyed_off_has_not_tripped():
    unit = reading_of("comap-inteligen-nt", a162=2, a167=0)
    assert (unit.state, unit.local) == (RunState.STOPPED, True)


@pytest.mark.parametrize("profile", ["comap-inteligen-nt", "comap-inteligen-nt-bridge"])
def test_an_inteligen_is_followed_as_it_warms_cools_and_vents(profile):
    """Cooldown, Offload, WaitStop, Warming and SDVentil."""
    found = [reading_of(profile, a162=code, a167=2, a263=50).state for code in (15, 16, 18, 19, 20)]
    assert found == ["cooling", "cooling", "cooling", "running", "faulted"]


def test_the_dse_is_remote_in_both_auto_modes():
    remote = [mode for mode in range(8) if not reading_of("dse-gencomm", a772=mode).local]
    assert remote == [1, 4]


@pytest.mark.parametrize("state", [None, 15, 0xFFFF])
@pytest.mark.parametrize(("rpm", "expected"), [(1500, "running"), (0, "stopped")])
def test_a_dse_without_an_engine_state_goes_by_its_speed(state, rpm, expected):
    assert reading_of("dse-gencomm", a1408=state, a1030=rpm).state == expected


def test_withdrawing_on_the_smartblock_does_not_take_control_from_the_panel():
    device = Device(**CONTROLLERS["kw-energie-smartblock"][0])
    with Wire({1: device}) as wire, unit_of(wire, "kw-energie-smartblock") as (link, _):
        for word in (197, 0):
            device.put("holding", 109, [word])
            link.complete([Command("chp", "withdraw")])
    assert [words for _, at, words in device.writes if at == 109] == [[193], [0]]
