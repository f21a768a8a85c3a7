"""A price that moves with another, as the export price does with the buying price."""

import numpy as np

from controller.forecasting.series import Floats


def followed(known: Floats, leader: Floats, day: int) -> Floats:
    """`known`, carried on to the end of `leader`. Both begin at the same slot.

    It moves with the leader as far as it has done from one day to the next, and keeps the rest of
    its daily course. So a fixed price stays fixed, and a tariff in one of them is not copied.
    """
    count = len(known)
    if count >= len(leader):
        return known[: len(leader)]
    lag = day if count >= 2 * day else 1
    moves, causes = known[lag:] - known[:-lag], leader[lag:count] - leader[: count - lag]
    share = float(moves @ causes / (causes @ causes)) if causes.any() else 0.0
    own = (known - share * leader[:count])[-lag:]
    return np.concatenate([known, np.resize(own, len(leader) - count) + share * leader[count:]])
