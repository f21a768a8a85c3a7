"""The costliest hours. One unit saves 40 an hour at 0.10, and a start costs 100."""

from datetime import UTC

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.history.records import UnitSlot
from controller.reports.period import Period
from controller.scheduling.policy import Hold, HoldKind
from tests.controller.reports.histories import DAY, recorded_run, reported, site_file, with_slots

CHEAP, DEAR = 0.02, 0.1
UNTIL_EVENING = [CHEAP] * 6 + [DEAR] * 12
DEAR_BY_DAY = UNTIL_EVENING + [CHEAP] * 6


def running(**hours):
    def plant(slot, name, decided):
        on = slot in hours.get(name, ())
        return on, 1000.0 * on

    return plant


def sentences(document):
    return [difference["text"] for difference in document["costliest_hours"]]


@pytest.mark.parametrize(
    ("hours", "sentence"),
    [
        (range(9, 18), "a started at 09:00; PD starts it at 06:00; 120 EUR"),
        (range(3, 18), "a started at 03:00; PD starts it at 06:00; 120 EUR"),
        (range(6, 15), "a stopped at 15:00; PD keeps it on until 18:00; 120 EUR"),
        (range(6, 24), "a ran until 24:00; PD stops it at 18:00; 240 EUR"),
        ((), "a stayed off; PD runs it from 06:00 to 18:00; 380 EUR"),
        ([*range(6, 18), 21], "a ran from 21:00 to 22:00; PD leaves it off; 140 EUR"),
        ([6, 7, *range(10, 18)], "a was off from 08:00 to 10:00; PD keeps it on; 180 EUR"),
    ],
)
def test_each_kind_of_difference_has_its_sentence_and_its_cost(tmp_path, hours, sentence):
    config = site_file(tmp_path)
    records = recorded_run(config, DEAR_BY_DAY, plant=running(a=hours))
    assert sentences(reported(config, records)) == [sentence]


def test_a_difference_in_output_alone_is_named(tmp_path):
    config = site_file(tmp_path)
    records = recorded_run(config, UNTIL_EVENING, plant=lambda s, n, d: (d.on, 0.7 * d.output_kw))
    expected = "a made 300 kW less than in PD from 06:00 to 18:00; 180 EUR"
    assert sentences(reported(config, records)) == [expected]


def test_a_late_start_is_charged_the_ramp_that_follows_it(tmp_path):
    config = site_file(tmp_path, unit={"ramp_up_kw_per_hour": 250})
    service = Hold(HoldKind.OUT, "service")
    records = recorded_run(config, [DEAR] * 12, hold=lambda slot, _: service if slot < 2 else None)
    # Two hours at full output are lost in all.
    expected = "a (service) started at 02:00; PD starts it at 00:00; 80.00 EUR"
    assert sentences(reported(config, records)) == [expected]


@pytest.mark.parametrize(("hour", "share", "started"), [(8, 0.25, "08:45"), (9, 0.67, "09:20")])
def test_a_start_inside_a_slot_has_its_own_time(tmp_path, hour, share, started):
    config = site_file(tmp_path)
    records = recorded_run(config, UNTIL_EVENING, plant=running(a=range(hour, 18)))
    records = with_slots(records, [hour], units={"a": UnitSlot(share, 1000 * share, 1)})
    sentence = sentences(reported(config, records))[0]
    assert sentence.startswith(f"a started at {started}; PD starts it at 06:00")


def test_a_failed_start_is_named(tmp_path):
    config = site_file(tmp_path)
    records = with_slots(
        recorded_run(config, UNTIL_EVENING), [6], units={"a": UnitSlot(1, 1000, 2)}
    )
    expected = "a made a start that PD does not, between 06:00 and 07:00; 100 EUR"
    assert sentences(reported(config, records)) == [expected]


def test_units_with_one_story_share_a_sentence_that_gives_their_hold(tmp_path):
    config = site_file(tmp_path, ("a", "b"))
    service = Hold(HoldKind.OUT, "service")
    records = recorded_run(
        config, UNTIL_EVENING, load_kw=2000, hold=lambda slot, _: service if slot < 9 else None
    )
    expected = "a and b (service) started at 5 Feb 09:00; PD starts them at 5 Feb 06:00; 240 EUR"
    assert sentences(reported(config, records, Period.week(DAY, UTC))) == [expected]


def test_it_does_not_matter_which_of_identical_units_ran(tmp_path):
    config = site_file(tmp_path, ("a", "b", "c"))
    prices = [DEAR] * 4 + [CHEAP] * 12 + [DEAR] * 8
    plant = running(c=range(4), b=range(18, 24))
    document = reported(config, recorded_run(config, prices, plant=plant))
    assert sentences(document) == ["b started at 18:00; PD starts it at 16:00; 80.00 EUR"]
    assert [unit["perfect_hours_on"] for unit in document["units"]] == [0, 8, 4]


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.sampled_from([-0.1, 0.3]), st.integers(0, 3)), min_size=6, max_size=12)
)
def test_matched_to_the_plant_pd_still_keeps_every_limit(tmp_path_factory, hours):
    limits = {"ramp_up_kw_per_hour": 500, "ramp_down_kw_per_hour": 500}
    unit = {**limits, "min_on_hours": 2, "min_off_hours": 3, "start_cost": 10}
    config = site_file(tmp_path_factory.mktemp("site"), ("a", "b", "c"), unit)
    prices, levels = zip(*hours, strict=True)
    plant = running(c=range(3), a=range(2, 8), b=range(5, 12))
    records = recorded_run(config, prices, load_kw=1000.0 * np.array(levels), plant=plant)
    document = reported(config, records)
    assert document["perfect_cost"] == pytest.approx(document["solver"]["lower_bound"], abs=1)
    for series in document["series"]["units"]:
        assert np.abs(np.diff([0, *series["perfect_kw"]])).max() <= 510
        pattern = "000" + "".join(str(int(on)) for on in series["perfect_on"])
        assert not any(short in pattern for short in ("010", "101", "1001"))
