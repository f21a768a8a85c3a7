"""`chase-ems run` on a benchmark's clock: `python -m controller.cli.bench_child CLOCK ARGUMENTS`.

CLOCK is a number of seconds to add to the real time, or `fast` for the plant's stepped clock.
Unlike `--speed`, neither changes how often the daemon samples.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from adapters.clock import Clock, SystemClock
from adapters.stepped_clock import CLOCK_FILE, SteppedClock
from config.schema import SiteConfig
from controller.cli import clocks
from controller.cli.main import main
from controller.studies.benchmarks.clocks import FAST, ShiftedClock


def _run(choice: str) -> None:
    @contextmanager
    def clock_for(config: SiteConfig, speed: float) -> Iterator[Clock]:
        clocks.check_simulated(config)
        if choice == FAST:
            yield SteppedClock(SystemClock().now(), path=config.storage.state_dir / CLOCK_FILE)
        else:
            yield ShiftedClock(float(choice))

    clocks.clock_for = clock_for
    main()


if __name__ == "__main__":
    _run(sys.argv.pop(1))
