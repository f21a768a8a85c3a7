"""The slots of a trace that `--from` and `--to` choose."""

from datetime import datetime
from zoneinfo import ZoneInfo

from adapters.local_time import parse_time
from adapters.trace import Trace
from config.errors import InputError
from controller.cli.common import tell


def trace_range(
    trace: Trace, zone: ZoneInfo, start: str | None, end: str | None
) -> tuple[int, int]:
    """The first and the end index of the slots that begin at or after `start`, and before `end`."""
    since = trace.start if start is None else parse_time(start, zone, "--from")
    until = trace.end if end is None else parse_time(end, zone, "--to")
    if start is not None and end is not None and until <= since:
        raise InputError(f"--to {end} is not after --from {start}")

    def index(moment: datetime) -> int:
        return min(max(-((trace.start - moment) // trace.slot), 0), len(trace))

    covered = " to ".join(
        f"{at.astimezone(zone):%Y-%m-%d %H:%M}" for at in (trace.start, trace.end)
    )
    if index(since) >= index(until):
        given = (f"{option} {text}" for option, text in (("--from", start), ("--to", end)) if text)
        raise InputError(
            f"{' '.join(given)}: chooses no slot; the trace covers {covered} site time"
        )
    if since < trace.start or until > trace.end:
        tell(f"note: the range is cut to the trace, which covers {covered} site time")
    return index(since), index(until)
