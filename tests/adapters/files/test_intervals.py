import numpy as np

from adapters.files.intervals import Intervals


def test_slots_before_the_first_interval_are_unknown_even_before_1970():
    hour = Intervals(np.array([0]), np.array([3600]), np.array([5.0]))
    np.testing.assert_array_equal(hour.slot_means(-3600, 3600, 2), [np.nan, 5.0])
    assert np.isnan(Intervals.empty().slot_means(-3600, 3600, 2)).all()
