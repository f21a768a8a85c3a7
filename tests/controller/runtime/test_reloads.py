"""No restart or reload raises output or drops a restriction."""

import json

import pytest

from tests.controller.runtime.test_real_devices import NO_EXPORT, REPEATS

SPARE = {"name": "spare", "capacity_kw": 900}
LIMITED = {"signals": {"output_limits": [{"point": "grid.cap"}]}}


def unit_keys(**keys):
    return lambda tables: tables["generators"][0].update(keys)


def renamed(tables):
    """The unit and its device, with nothing to say what they were called."""
    for table in (tables["generators"][0], *(d for d in tables["devices"] if d["name"] == "chp")):
        table |= {key: "new" for key in ("name", "device") if key in table}


def swap(tables):
    first, second = tables["generators"]
    first["name"], second["name"] = second["name"], first["name"]


def without_breaker(tables):
    del tables["signals"]["breaker"]


@pytest.mark.parametrize("controller", [None, REPEATS])
@pytest.mark.parametrize("crash", [False, True])
def test_a_trim_stands_until_the_grid_meter_has_been_read_again(story, crash, controller):
    site = story(
        {}, SPARE, grid=NO_EXPORT, controller=controller, price=[0.2, 0.5], load=[800, 1800]
    )
    site.reload(without_breaker)
    site.run_to(6)
    site.fault("load_drop", share=0.5)
    site.run_to(10)
    site.fault("dead", "grid", minutes=119)
    site.down_until(10) if crash else site.reload(lambda tables: None)
    site.run_to(128)
    assert (site.commands()[2:], site.commands("spare")) == ([(8, 390.5)], [])
    site.run_to(134)
    assert site.plant.unit("chp").setpoint_kw > 400


def test_an_outside_limit_that_cannot_be_read_stands_across_a_restart(story):
    site = story(parts=LIMITED)
    site.reload(without_breaker)
    site.run_to(6)
    site.fault("output_limit", share=0.3)
    site.run_to(10)
    site.fault("dead", "grid")
    site.down_until(12)
    site.run_to(70)
    assert site.commands() == [(0, 800), (0, "start"), (8, 300)]


@pytest.mark.parametrize(
    ("keys", "steps"), [({"capacity_kw": 400}, [400]), ({"min_kw": 900}, [900])]
)
def test_a_slewed_unit_is_brought_within_limits_that_a_reload_has_changed(story, keys, steps):
    site = story({"slew_kw_per_minute": 50})
    site.run_to(30)
    site.reload(unit_keys(**keys))
    site.run_to(40)
    assert [kw for minute, kw in site.commands() if minute >= 30] == steps
    assert site.alarms == set()


@pytest.mark.parametrize("change", [renamed, unit_keys(name="new")])
@pytest.mark.parametrize("restriction", ["maintenance", "by hand", "lock-out"])
def test_a_renamed_unit_keeps_its_restrictions_until_it_is_cleared(story, change, restriction):
    site = story()
    if restriction == "maintenance":
        site.operator("override", "chp", "maintenance")
    elif restriction == "by hand":
        overrides = {"chp": {"kind": "maintenance", "until": None}}
        (site.folder / "overrides.json").write_text(
            json.dumps({"version": 1, "overrides": overrides})
        )
    else:
        site.fault("trip", "chp", minutes=3)
    site.run_to(10)
    site.reload(change)
    site.run_to(20)
    site.down_until(22)
    site.run_to(30)
    assert site.switches() == []
    site.operator("clear", "new")
    site.plant.cleared("chp"), site.plant.permit("chp")
    site.run_to(34)
    assert site.switches() == [(32, "start")]


def test_two_units_that_swap_names_keep_their_own_lock_outs(story):
    site = story({}, SPARE, load=[1800])
    site.fault("trip", "chp", minutes=3)
    site.run_to(10)

    site.reload(swap)
    site.run_to(20)
    assert (site.switches(), site.switches("spare")) == ([], [(0, "start")])


@pytest.mark.parametrize("by_hand", [False, True])
def test_a_maintenance_follows_its_machine_when_two_swap_names(story, by_hand):
    site = story({}, SPARE, load=[1800])
    site.operator("override", "chp", "maintenance")
    if by_hand:
        overrides = {"chp": {"kind": "maintenance", "until": None}}
        (site.folder / "overrides.json").write_text(
            json.dumps({"version": 1, "overrides": overrides})
        )
    site.run_to(4)
    site.reload(swap)
    site.run_to(8)
    site.down_until(8)
    site.run_to(12)
    site.operator("clear", "chp")
    site.run_to(20)
    assert site.switches() == []
    assert site.operator("override") == "spare: in maintenance\n"


def test_a_unit_that_leaves_the_site_file_and_comes_back_is_still_locked_out(story):
    site, away = story({}, SPARE, price=[0.2]), []
    site.fault("trip", "chp", minutes=3)
    site.run_to(10)
    site.reload(lambda tables: away.append(tables["generators"].pop(0)))
    site.run_to(14)
    site.reload(lambda tables: tables["generators"].insert(0, away[0]))
    site.run_to(20)
    assert site.status.units[0].locked_out


def test_an_override_that_fits_no_unit_is_an_alarm(story):
    site = story({}, SPARE)
    site.operator("override", "spare", "maintenance")
    site.reload(lambda tables: tables["generators"].pop())
    site.run_to(4)
    assert site.alarms == {"override:spare"}
    site.operator("clear", "spare")
    site.run_to(8)
    assert site.alarms == set()


@pytest.mark.parametrize("damage", [lambda text: "\0", lambda text: text.replace('Z"', '"')])
def test_a_damaged_state_loses_no_lock_out_even_to_an_old_clear(story, damage):
    site = story()
    site.operator("clear", "chp")
    site.run_to(10)
    site.fault("trip", "chp", minutes=3)
    site.run_to(20)
    site.kill()
    path = site.folder / "state.json"
    path.write_text(damage(path.read_text()))
    site.down_until(22)
    site.run_to(30)
    assert site.alarms == {"state", "unit:chp"}
