from datetime import timedelta

LIMITED = {"export_limit_kw": 50}
SLOW = {"ramp_down_kw_per_hour": 100, "min_on_hours": 3}


def test_a_trim_outranks_the_ramp_and_is_given_back(story):
    site = story(SLOW, grid=LIMITED, breaks=["ramp_down"])
    site.run_to(70)
    site.fault("load_drop", minutes=19, share=0.5)
    site.run_to(100)
    # 400 kW of load and 50 kW of export, less a margin of 0.5% of the fleet.
    assert site.commands() == [(0, 800), (0, "start"), (72, 445), (92, 800)]
    assert [command.kind for command in site.stored("commands")][2:] == ["trim", "schedule"]


def test_a_trim_stops_a_unit_that_it_would_take_below_its_minimum(story):
    site = story({"min_kw": 300, "min_on_hours": 3}, grid=LIMITED, breaks=["min_on"])
    site.run_to(10)
    site.fault("load_drop", minutes=19, share=0.9)
    site.run_to(58)
    assert site.commands() == [(0, 800), (0, "start"), (12, 300), (16, "stop")]
    assert site.stored("commands")[-1].kind == "trim"


def test_one_low_reading_stops_nothing(story):
    site = story({"min_kw": 300}, grid=LIMITED)
    site.run_to(10)
    site.fault("load_drop", minutes=2, share=0.9, at=timedelta(minutes=1))
    site.run_to(30)
    assert site.commands() == [(0, 800), (0, "start"), (12, 300), (16, 800)]


def test_the_dearer_unit_gives_way_first(story):
    site = story({}, {"name": "dear", "cost_per_kwh": 0.11}, load=[1800], grid=LIMITED)
    site.run_to(10)
    site.fault("load_drop", share=0.25)
    site.run_to(30)
    assert site.commands() == [(0, 1000), (0, "start")]
    assert site.commands("dear") == [(0, 800), (0, "start"), (12, 390)]
