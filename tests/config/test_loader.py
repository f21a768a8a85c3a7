import codecs
import copy
import tomllib
from datetime import date, time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from config.errors import InputError
from config.loader import PAPER_SITE, SMALL_SITE, load_site, parse_site, unstated_for_writing
from config.secrets import read_secret

SITE = """\
# Kraftvarmeværket
[site]
name = "Ærø Süd"
timezone = "Europe/Copenhagen"

[[generators]]
name = "chp1"
capacity_kw = 400
cost_per_kwh = 0.15
"""
UNIT = '[[generators]]\nname = "{}"\ncapacity_kw = {}\ncost_per_kwh = 0.1\n'
DEVICE = '[[devices]]\nname = "{}"\nprofile = "simulated-generator"\nhost = "127.0.0.1"\n'
SHARED_PAPER_SITE = Path(__file__).parents[3] / "shared" / "data" / "paper-site.toml"


@pytest.fixture
def load(tmp_path):
    def saved_and_loaded(content):
        path = tmp_path / "site.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_site(path)

    return saved_and_loaded


@pytest.fixture
def refusal(load, tmp_path):
    """The lines of the message, in which the file is called FILE."""

    def lines(content):
        with pytest.raises(InputError) as caught:
            load(content)
        message = str(caught.value).replace(str(tmp_path / "site.toml"), "FILE")
        return [line.strip() for line in message.split("\n")]

    return lines


def test_the_papers_site_has_ten_units_of_37_megawatts():
    units = load_site(PAPER_SITE).generators
    assert [unit.capacity_kw for unit in units] == [5000] * 6 + [2000] * 3 + [1000]


@pytest.mark.skipif(not SHARED_PAPER_SITE.exists(), reason="needs the sample data")
def test_the_sample_datas_site_file_loads_as_it_is():
    assert load_site(SHARED_PAPER_SITE).generators == load_site(PAPER_SITE).generators


def test_the_small_site_states_all_that_writing_needs():
    assert unstated_for_writing(load_site(SMALL_SITE)) == []


def test_defaults_that_could_harm_a_machine_do_not_count_as_stated(load):
    keys = [problem.partition(":")[0] for problem in unstated_for_writing(load(SITE))]
    assert keys == ['generators["chp1"].min_kw', "heat.dump", "grid.export_limit_kw"]


def test_ramps_and_minimum_times_are_optional(load):
    (unit,) = load(SITE).generators
    assert (unit.ramp_up_kw_per_hour, unit.ramp_down_kw_per_hour) == (None, None)
    assert (unit.min_on_hours, unit.min_off_hours) == (0, 0)


def test_paths_count_from_the_site_file_and_not_from_the_working_folder(load, tmp_path):
    assert load(SITE).storage.state_dir == tmp_path / "state"
    assert load(SITE + '[storage]\nstate_dir = "/srv/x"').storage.state_dir == Path("/srv/x")


SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + SITE.encode(),
    "two byte-order marks": codecs.BOM_UTF8 * 2 + SITE.encode(),
    "UTF-16": SITE.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + SITE.encode("utf-16-be"),
    "UTF-16 without a mark": SITE.encode("utf-16-le"),
    "UTF-32": SITE.encode("utf-32"),
    "Windows-1252": SITE.replace("\n", "\r\n").encode("cp1252"),
    "a comment in another code page": "# Котельная\n".encode("cp1251") + SITE.encode("cp1252"),
    "carriage returns": SITE.replace("\n", "\r"),
    "no last newline": SITE.strip(),
    "end-of-file mark": SITE + "\x1a",
    "tabs and empty lines": SITE.replace(" = ", "\t=\t").replace("\n", " \n\n\t"),
    "no-break spaces": SITE.replace(" ", "\u00a0").replace("\n", "\u00a0\n\u200b"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_saved_another_way_gives_the_same_site(load, way):
    site = load(SAVED[way])
    assert site.site.name == "Ærø Süd"
    assert site == load(SITE)


@pytest.mark.parametrize(
    "content",
    [
        SITE.replace("Ærø Süd", "Котельная").encode("cp1251", "ignore"),
        SITE.encode() + b"# 20 \xb0C",
    ],
    ids=["another code page", "UTF-8 with a stray byte"],
)
def test_a_name_that_would_be_garbled_is_refused(refusal, content):
    assert refusal(content) == [
        "FILE: line 3: the file's encoding is mixed or unknown; save it as UTF-8"
    ]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("min_kw = 0,5", "decimal point"),
        ("min_kw = 1.000,5", "no thousands separator"),
        ("min_kw = 1 000", "no thousands separator"),
        ("min_kw = .5", "as 0.5"),
        ("min_kw = 40 kW", "the number alone"),
        ("min_kw = −1", "minus sign"),
        ("min_kw =", "give a value"),
        ("min_kw: 40", "write key = value"),
        ("device = “plc”", "straight quotes"),
        ('device = "plc”', "straight quotes"),
        ("device = plc", "put text in quotes"),
        ("host = 192.0.2.1", "in quotes"),
        (r'path = "C:\Users\me"', "'single quotes'"),
        ("fixed_output = True", "lower case"),
        ("from_date = 31/01/2026", "2026-01-31"),
        ("capacity_kw = 400", "given twice"),
        ("[site]", "given twice"),
        ("; the first unit", "begins with #"),
        ("Our first unit", "must begin with #"),
    ],
)
def test_a_slip_in_the_syntax_gets_its_line_and_advice(refusal, line, advice):
    (message,) = refusal(SITE + line)
    assert message.startswith("FILE: is not valid TOML")
    assert "line 10" in message
    assert advice in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04\x00\x00\x81\x8d" * 9, "is not a text file"),
        (b"#" * 5_000_001, "larger than the limit of 5 MB"),
        ("x = " + "[" * 5000, "too deep"),
        ("x = " + "9" * 5000, "too long"),
        ('x = """', "is not closed"),
    ],
    ids=["binary", "huge", "deep", "long number", "open quote"],
)
def test_what_is_no_site_file_is_refused_in_a_line(refusal, content, cause):
    (message,) = refusal(content)
    assert cause in message


@pytest.mark.parametrize("name", ["absent.toml", "."])
def test_a_file_that_cannot_be_read_is_named(tmp_path, name):
    with pytest.raises(InputError, match=f"{tmp_path / name}: cannot be read"):
        load_site(tmp_path / name)


def test_an_empty_file_is_told_what_it_needs(refusal):
    assert refusal("")[1:] == ["FILE: site: is required", "FILE: generators: is required"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("min_kw = nan", ".min_kw: must be a finite number (found nan)"),
        ("min_kw = inf", ".min_kw: must be a finite number (found inf)"),
        ("start_cost = -1", ".start_cost: must be greater than or equal to 0 (found -1)"),
        (
            "start_cost = true",
            ".start_cost: must be a number, without quotes or a unit (found true)",
        ),
        ('min_kw = "4"', '.min_kw: must be a number, without quotes or a unit (found "4")'),
        ("ramp_up_kw_per_hour = 0", ".ramp_up_kw_per_hour: must be greater than 0 (found 0)"),
        ("min_on_hours = 745", ".min_on_hours: must be less than or equal to 744 (found 745)"),
        ('former_names = "a"', '.former_names: must be a list in [square brackets] (found "a")'),
        ("min_kw = 401", ".min_kw: 401 is above capacity_kw 400"),
        ("start_cots = 1", '.start_cots: unknown key; did you mean "start_cost"?'),
        ("MIN_KW = 1", '.MIN_KW: unknown key; did you mean "min_kw"?'),
        ("ramp_up = 1", '.ramp_up: unknown key; did you mean "ramp_up_kw_per_hour"?'),
        ("dump = true", ".dump: unknown key; it belongs under [heat]"),
        ("port = 502", ".port: unknown key"),
        ('former_names = ["chp1"]', ".name: is used 2 times; names must be unique"),
    ],
)
def test_a_units_fault_names_the_file_the_key_and_the_cause(refusal, line, message):
    assert refusal(SITE + line) == [f'FILE: generators["chp1"]{message}']


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("heat_ratio = 1", "heat.boiler_cost_per_kwh: is required, since a unit recovers heat"),
        ("[polcy]", 'polcy: unknown key; did you mean "policy"?'),
        ("[[heat]]", "heat: must be one table, with its header in [single brackets]"),
        ("[devices]", "so each has its header in [[double brackets]]"),
        ("[grid]\nprice_per_kwh = 1", "unknown key; it belongs under [grid.price]"),
        ("[heat]\nmin_kw = 1", "heat.min_kw: unknown key; it belongs under [[generators]]"),
        ("[store]", "store: unknown key; its header is [heat.store]"),
        ("[[demand_charges]]", "unknown key; its header is [[grid.demand_charges]]"),
        ("[heat.store]\ncapacity_kw = 1", 'unknown key; did you mean "capacity_kwh"?'),
        ("[grid]\nexport_limit_kw = -1", 'equal to 0; or must be "none" (found -1)'),
        ('[policy]\nname = "MPC"', '"mpc" or "fhc" (found "MPC"); did you mean "mpc"?'),
        ('[grid.price]\nsource = "modbus"', 'is required for the price source "modbus"'),
        ('[[cost_changes]]\nfrom_date = "1.2.26"', 'a date such as 2026-01-31 (found "1.2.26")'),
        ('[[cost_changes]]\nfrom_date = 2026-02-01\ngenerators = ["chp"]', 'did you mean "chp1"?'),
        (UNIT.format("chp1", 1), 'generators["chp1"].name: is used 2 times; names must be unique'),
        (UNIT.format(" ", 1), "must be one line of printable text, and not blank"),
        (UNIT.format("b", 1).replace('name = "b"', ""), "generators[2].name: is required"),
    ],
)
def test_a_fault_in_another_table_is_one_line(refusal, tables, message):
    (line,) = refusal(SITE + tables)
    assert line.endswith(message)


@pytest.mark.parametrize("zone", ["europe/copenhagen", "Copenhagen", "Europe/Kopenhagen"])
def test_a_wrong_time_zone_gets_the_likely_one(refusal, zone):
    (line,) = refusal(SITE.replace("Europe/Copenhagen", zone))
    assert line.endswith('did you mean "Europe/Copenhagen"?')


def test_faults_of_every_kind_are_reported_at_once(refusal):
    units = UNIT.format("chp1", 100) + UNIT.format("chp2", -5) + "min_kw = nan\n"
    devices = DEVICE.format("a") + DEVICE.format("b") + DEVICE.format("c") + "port = 0\n"
    heading, *lines = refusal(SITE + "colour = 1\n" + units + devices)
    assert [line.split(": ")[1] for line in lines] == [
        'generators["chp1"].colour',
        'generators["chp2"].capacity_kw',
        'generators["chp2"].min_kw',
        'devices["c"].port',
        'generators["chp1"].name',
        *(f'devices["b"].{write}' for write in ("start", "stop", "setpoint", "heartbeat")),
    ]
    assert heading == "9 problems in the site file"


def test_a_refused_device_is_not_also_called_missing(refusal):
    (line,) = refusal(SITE + '[signals]\nload = "a.power"\n' + DEVICE.format("a") + "port = 0")
    assert 'devices["a"].port: must be greater than or equal to 1' in line


def test_a_flood_of_problems_is_cut_short(refusal):
    lines = refusal(SITE + "".join(f"key{number} = 1\n" for number in range(60)))
    assert (lines[0], len(lines), lines[-1]) == ("60 problems in the site file", 52, "and 10 more")


def test_too_many_units_are_refused(refusal):
    units = "".join(UNIT.format(number, 1) for number in range(1000))
    assert refusal(SITE + units) == ["FILE: generators: 1001 units are more than 1000"]


def _places(value, place=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*place, key)
            yield from _places(value[key], (*place, key))


FULL = tomllib.loads(SMALL_SITE.read_text()) | {
    "cost_changes": [{"from_date": date(2026, 1, 1), "generators": ["chp1"]}],
    "storage": {"state_dir": "state"},
    "web": {"host": "127.0.0.1"},
}
ODD = [True, -1, 16**5000, float("nan"), "", "\x1b[2J\n", "x" * 5000, "~no-such-user/x", "../.."]
ODD += [[], [[]], [{}], {}, {"\x1b": {}}, date(1, 1, 1), time(1)]


@settings(max_examples=250)
@given(st.sampled_from(list(_places(FULL))), st.integers(0, len(ODD) - 1))
def test_any_value_anywhere_loads_or_is_refused_in_short_printable_lines(place, odd):
    document = table = copy.deepcopy(FULL)
    for step in place[:-1]:
        table = table[step]
    table[place[-1]] = ODD[odd]
    try:
        parse_site(document, Path("site.toml"))
    except InputError as error:
        assert all(line.isprintable() and len(line) < 900 for line in str(error).split("\n"))


def test_a_path_that_cannot_be_resolved_is_refused(refusal):
    (line,) = refusal(SITE + '[storage]\nstate_dir = "~no-such-user/state"')
    assert "home" in line


def test_a_credential_outranks_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("TEST_TOKEN", " from-environment ")
    assert read_secret("TEST_TOKEN").get_secret_value() == "from-environment"
    (tmp_path / "TEST_TOKEN").write_bytes(codecs.BOM_UTF8 + b"from-file\r\n")
    secret = read_secret("TEST_TOKEN")
    assert secret.get_secret_value() == "from-file"
    assert "from-file" not in f"{secret} {secret!r}"


def test_a_blank_secret_is_not_set(monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    monkeypatch.setenv("TEST_TOKEN", " ")
    with pytest.raises(InputError, match="the secret TEST_TOKEN is not set"):
        read_secret("TEST_TOKEN")
