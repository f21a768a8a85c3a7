"""Stopping the units as the daemon ends, when there is no next sample at which to try again."""

import threading
from collections.abc import Callable, Sequence
from datetime import datetime

from adapters.clock import Clock
from controller.runtime.commanding.executor import Executor
from controller.runtime.commanding.fleet import Member
from controller.runtime.commanding.unit import Bar, Control, Phase, Request, Target

# Well within the service's TimeoutStopSec.
_TRYING_S = 45.0
_PAUSE_S = 1.0
_STOP = Target(False, 0.0, "shutdown", "the daemon is shutting down", forced=True)


def stop_at_shutdown(
    members: Sequence[Member],
    executor: Executor,
    clock: Clock,
    look: Callable[[], tuple[Control, datetime]],
) -> list[str]:
    """Returns those that may still run on a request of ours. An island is left to itself."""
    for member in members:
        member.bar = Bar.OFF
    targets, end_s = {member.name: _STOP for member in members}, clock.monotonic_s() + _TRYING_S
    while True:
        control, now = look()
        executor.carry_out(targets, control, now, wait=True)
        executor.tend(now)
        left = [member.name for member in members if not _is_stopped(member)]
        if control is Control.ISLAND:
            return []
        if not left or clock.monotonic_s() >= end_s:
            return left
        clock.wait(_PAUSE_S, threading.Event())


def _is_stopped(member: Member) -> bool:
    unit = member.unit
    if unit.shown.local and unit.on and not member.rules.can_withdraw:
        return True
    ours_to_stop = (unit.on or unit.phase is Phase.UNSEEN) and not unit.shown.local
    return unit.written.request is Request.NONE and not ours_to_stop
