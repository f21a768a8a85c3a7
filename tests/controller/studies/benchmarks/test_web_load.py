from datetime import UTC, date, datetime

import pytest

from config.errors import OperationError
from controller.history.store import History
from controller.studies.benchmarks.long_history import fill_history
from controller.studies.benchmarks.web import busy_clients, routes, time_routes
from controller.web.server import serving
from simulators.synthetic import synthetic_trace
from tests.controller.web.examples import site, status


def test_a_filled_history_answers_every_route_and_a_failure_is_not_timed(tmp_path):
    config = site(tmp_path)
    last = fill_history(config, synthetic_trace(config, datetime(2026, 1, 27, tzinfo=UTC), 24 * 11))
    # The trace starts at 01:00 site time, so its first day is not whole.
    assert last == date(2026, 2, 6)
    with History(tmp_path / "state", read_only=True) as history:
        assert min(history.reported_days()) == date(2026, 1, 28)
        assert history.report(last)["slots"] == 24
    with serving(config, status) as url:
        assert list(time_routes(url, last, rounds=1)) == routes(last)
        with pytest.raises(OperationError, match="2030-01-01"):
            time_routes(url, date(2030, 1, 1), rounds=1)
        with busy_clients(url, last, clients=3) as load:
            pass
        assert load.answered >= 3 and load.failed == 0
