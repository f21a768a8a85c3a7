"""The tables that say how the daemon decides, falls back and stores."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from config.base import NonNegative, Positive, SitePath, Table


class PolicyConfig(Table):
    """How the units are scheduled."""

    name: Literal["chase", "guarded", "mpc", "fhc"] = "chase"
    """The policy."""
    lookahead_hours: Annotated[NonNegative, Field(le=168)] = 24.0
    """Hours beyond the current slot that a decision looks at. The default is 48 where the heat
    store holds over four hours of all units' heat, and for `guarded` and `mpc` where a start costs
    more than two hours at full load."""
    tolerance: Annotated[NonNegative, Field(le=1)] = 0.02
    """λ: the share of CHASE's cost that `guarded` may lose against it."""
    solver_time_limit_s: Annotated[Positive, Field(le=30)] = 5.0
    """Longest solve for one decision. Past it, CHASE decides unless a good plan was found."""


class ControlConfig(Table):
    """Sampling, and what happens when readings or the daemon fail."""

    sample_s: Annotated[Positive, Field(ge=0.1, le=900)] = 10.0
    """Seconds between readings."""
    safe_state: Literal["hold", "stop"] = "hold"
    """Without readings, `hold` keeps each unit as it is; `stop` ramps the units down to a stop."""
    safe_after_s: Positive = 1800.0
    """How long the forecast bridges a missing signal before the safe state."""
    on_shutdown: Literal["hold", "stop"] = "hold"
    """On SIGTERM, `hold` writes nothing; `stop` is a forced stop of every running unit."""


class StorageConfig(Table):
    """Where state and history are kept."""

    state_dir: SitePath = Field(default=Path("state"), validate_default=True)
    """Folder for the history and the daemon's state, relative to the site file."""
    raw_days: Positive = 14.0
    """Days that raw samples are kept. Slots, decisions and reports stay."""
    flush_s: Annotated[Positive, Field(le=3600)] = 300.0
    """Seconds between writes to disk: the most that a power cut loses of the open slot."""
