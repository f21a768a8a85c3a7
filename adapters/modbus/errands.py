"""One machine's unfinished commands, which are carried out in order and can be dropped."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from adapters.clock import Clock
from adapters.modbus.connection import DeviceError
from adapters.modbus.readings import Command, WriteResult
from adapters.modbus.sequence import Waits

# A clock's last digit must not cost a sequence another turn.
_EARLY_S = 1e-3


@dataclass(eq=False, slots=True)
class Errand:
    command: Command
    needs: "Errand | None" = None
    """A start's setpoint."""
    steps: Waits[WriteResult] | None = None
    resume_at_s: float = 0.0
    dropped: bool = False
    result: WriteResult | None = None

    @property
    def so_far(self) -> WriteResult:
        return self.result or WriteResult(self.command, "pending", "not finished yet")


class Errands:
    """`work` belongs to the thread of the device's line, and the rest to the link's."""

    def __init__(self, carry_out: Callable[[Command], Waits[WriteResult]], clock: Clock):
        self._carry_out, self._clock = carry_out, clock
        self._queue: deque[Errand] = deque()

    def add(self, errand: Errand) -> None:
        self._queue.append(errand)

    def drop(self, *, stops_too: bool = False) -> None:
        for errand in self._queue.copy():
            errand.dropped |= stops_too or errand.command.action in ("start", "setpoint")

    @property
    def due_in_s(self) -> float | None:
        """None if there is nothing to do."""
        if not (queue := self._queue.copy()):
            return None
        left_s = queue[0].resume_at_s - self._clock.monotonic_s()
        return 0.0 if queue[0].dropped or not queue[0].steps or left_s < _EARLY_S else left_s

    def work(self) -> None:
        """Until all is done, or the first command must wait."""
        while self.due_in_s == 0:
            errand = self._queue[0]
            if result := self._step(errand):
                self._queue.popleft()
                errand.result = result

    def _step(self, errand: Errand) -> WriteResult | None:
        command = errand.command
        if errand.dropped:
            return WriteResult(command, "failed", _abandon(errand))
        if errand.needs and errand.needs.so_far.outcome == "failed":
            return WriteResult(command, "failed", "not sent: its setpoint failed")
        errand.steps = errand.steps or self._carry_out(command)
        try:
            wait_s = next(errand.steps)
        except StopIteration as end:
            result: WriteResult = end.value
            return result
        errand.resume_at_s = self._clock.monotonic_s() + wait_s
        return None


def _abandon(errand: Errand) -> str:
    if errand.steps is None:
        return "not sent: it is no longer wanted"
    try:
        errand.steps.close()
    except DeviceError as error:
        return f"dropped part way, and not undone: {error}"
    return "dropped part way: it is no longer wanted"
