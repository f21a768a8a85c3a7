"""The clock for a command that takes `--speed`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from adapters.clock import Clock, SystemClock
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from config.errors import InputError
from config.schema import SiteConfig

SpeedOption = Annotated[
    float,
    typer.Option(help="Run this many times faster than real time, beside `simulate --speed`."),
]


@contextmanager
def clock_for(config: SiteConfig, speed: float) -> Iterator[Clock]:
    """Real time, or else the clock that is shared with a simulated plant, which we then drive."""
    check_speed(speed)
    if speed == 1:
        yield SystemClock()
        return
    check_simulated(config)
    clock = SteppedClock(SystemClock().now(), speed, config.storage.state_dir / CLOCK_FILE)
    with clock.driving():
        yield clock


def check_speed(speed: float) -> None:
    if not speed > 0:  # NaN too
        raise InputError(f"--speed: must be above 0, not {speed:g}")


def check_simulated(config: SiteConfig) -> None:
    if real := [device.name for device in config.devices if not device.on_this_machine]:
        raise InputError(
            f'--speed: is for a simulated plant, and the device "{real[0]}" is not on this '
            "machine. A fast clock would cut a real unit's minimum times short"
        )
