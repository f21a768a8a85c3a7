"""Where the gap to PD came from: the stretch again, with one cause after another removed."""

from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np

from config.schema import SiteConfig
from controller.reports.recorded import Recorded
from controller.reports.replays import Replays

REPLAYS = 4


@dataclass(frozen=True, slots=True)
class Causes:
    """Parts of the gap, in money. What they leave of it is the cost of deciding online."""

    not_following_commands: float = 0.0
    outside_limit: float = 0.0
    unavailable_and_overrides: float = 0.0
    forecast_error: float = 0.0

    def __add__(self, other: "Causes") -> "Causes":
        return Causes(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


def replayed_causes(
    config: SiteConfig, recorded: Recorded, advance: Callable[[int], None]
) -> Causes:
    """`advance` is told of slots done."""
    replays, stretch = Replays(config, recorded, advance), recorded.stretch
    limited = [slot.limited for slot in recorded.slots]
    held = [slot.held or slot.booked for slot in recorded.slots]
    misjudged = [replays.misjudged(index) for index in range(len(stretch))]

    touched = np.array([slot.stuck for slot in recorded.slots])
    steps = [replays.run(touched, holds=True, limits=True)]
    for acted, holds, exact in (
        (limited, True, False),
        (held, False, False),
        (misjudged, False, True),
    ):
        touched = touched | acted
        if any(acted):
            steps.append(replays.run(touched, holds=holds, exact=exact))
        else:
            steps.append(steps[-1])
            advance(len(stretch))
    opening, accepted_kw = stretch.opening("controller"), recorded.accepted_peaks_kw()
    costs = [stretch.billed, *(stretch.costs(done, opening, accepted_kw) for done in steps)]
    return Causes(*(-np.diff([priced.total.sum() for priced in costs])).tolist())
