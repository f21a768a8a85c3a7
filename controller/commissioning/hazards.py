"""Trying with the user what a controller does when things go wrong while a start stands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from adapters.modbus.readings import Good, RunState
from controller.commissioning.results import Hazard
from controller.commissioning.session import AT_REST, LONGEST_STOP_S, Session

_USER_S = 300.0
_MARGIN_S = 60.0
_SILENCE_S = 120.0
_TURNING = (RunState.STARTING, RunState.RUNNING)


@dataclass(frozen=True, slots=True)
class _Case:
    name: str
    cause: str
    """What the user does first."""
    cure: str
    """And then."""
    event: str
    shows: Callable[[Session], bool]
    """Whether the controller shows that the first has been done."""


_CASES = (
    _Case(
        "key",
        "Turn the key to OFF",
        "Turn the key back to AUTO",
        "the key goes back to AUTO",
        lambda session: session.reading.local,
    ),
    _Case(
        "fault reset",
        "Trip it in the gentlest way that it has, such as a test input",
        "Reset the fault, and leave the key on AUTO",
        "a fault is reset",
        lambda session: session.reading.state is RunState.FAULTED,
    ),
)


def at_the_panel(session: Session, start_s: float) -> Iterator[Hazard]:
    """For a machine on load. It is left in any state."""
    for case in _CASES:
        _put_on_load(session)
        yield _try(session, case, 1.5 * start_s + _MARGIN_S)


def lost_heartbeat(session: Session, start_s: float) -> Hazard:
    """Nothing is written for longer than the controller should bear. Reading goes on."""
    _put_on_load(session)
    device, asked_kw = session.device, session.setpoint_kw or 0.0
    promised_s = device.revert_s or (device.heartbeat and device.heartbeat.timeout_s)
    silence_s = (promised_s or _SILENCE_S) + _MARGIN_S

    def off_by(share: float) -> bool:
        power = session.reading.power_kw
        return isinstance(power, Good) and abs(power.value - asked_kw) > share * abs(asked_kw)

    def let_go() -> bool:
        running = session.reading.state in (RunState.RUNNING, RunState.UNKNOWN)
        return off_by(0.5) or session.reading.local or not running

    if not session.wait_until(lambda: not off_by(0.2), _USER_S):
        return Hazard("lost heartbeat", "Not tried: it does not reach its setpoint", tried=False)
    began_s = session.now_s
    session.say(f"Writing nothing for up to {silence_s:.0f} s, as if the daemon had died")
    session.quiet = True
    if not session.wait_until(let_go, silence_s):
        session.quiet = False
        seen = f"It runs on at its last setpoint after {silence_s:.0f} s without the daemon"
        # An echoed handshake is only known to be needed for commands.
        if not promised_s or (device.heartbeat and device.heartbeat.echo_address is not None):
            return Hazard("lost heartbeat", seen)
        advice = f"The site file expects it to let go after {promised_s:g} s: set its watchdog"
        return Hazard("lost heartbeat", f"{seen}. {advice}", unsafe=True)
    how = "goes to local control" if session.reading.local else "drops our setpoint"
    seen = f"It {how} after {session.now_s - began_s:.0f} s without the daemon"
    if device.heartbeat and session.wait_until(lambda: _rests(session), start_s + _MARGIN_S):
        session.say("Writing the heartbeat again. Stand clear: it may start")
        session.quiet = False
        if session.wait_until(lambda: _turns(session), 1.5 * start_s + _MARGIN_S):
            seen += ". It stops, and starts again when the heartbeat returns"
    return Hazard("lost heartbeat", seen)


def _try(session: Session, case: _Case, restart_s: float) -> Hazard:
    """First with the start left standing. If that restarts it, again with the start withdrawn."""
    if (restarts := _round(session, case, restart_s, withdraw=False)) is None:
        return Hazard(case.name, f"Not tried: nothing happened in {_USER_S:.0f} s", tried=False)
    if not restarts:
        return Hazard(case.name, f"It stays at rest when {case.event}")
    seen = f"It starts by itself when {case.event}, if a start stands"
    if not session.device.can_withdraw:
        session.say("Once more, and this time a stop is sent once it is at rest")
    else:
        session.say("Once more, and this time the start is withdrawn, as the daemon does")
    session.wait_until(lambda: session.reading.state is RunState.RUNNING, restart_s)
    if (restarts := _round(session, case, restart_s, withdraw=True)) is None:
        return Hazard(case.name, f"{seen}. Withdrawing the start was not tried", tried=False)
    if restarts:
        advice = "even after the daemon has withdrawn the start: isolate it before any work on it"
        return Hazard(case.name, f"It starts by itself when {case.event}, {advice}", unsafe=True)
    return Hazard(case.name, f"{seen}. The daemon withdraws the start, and it then stays at rest")


def _round(session: Session, case: _Case, restart_s: float, *, withdraw: bool) -> bool | None:
    """Whether it restarts. None if the user does nothing."""
    session.say(f"{case.cause} now")
    if not session.wait_until(lambda: case.shows(session) or _off_load(session), _USER_S):
        return None
    if not session.wait_until(lambda: _rests(session), LONGEST_STOP_S):
        return None
    visible = case.shows(session)
    if withdraw:
        session.send("withdraw" if session.device.can_withdraw else "stop")
    session.say(f"{case.cure} now. Stand clear: it may start")
    if not visible:
        return session.wait_until(lambda: _turns(session), _USER_S + restart_s)
    if not session.wait_until(lambda: not case.shows(session), _USER_S):
        return None
    return session.wait_until(lambda: _turns(session), restart_s)


def _put_on_load(session: Session) -> None:
    if session.reading.state is RunState.RUNNING:
        return
    if not _turns(session):
        # A controller that latches its requests needs a new edge.
        setpoint_kw = session.setpoint_kw or 0.0
        session.stop()
        if session.reading.local:
            session.say("Turn the key back to AUTO")
            session.wait_until(lambda: not session.reading.local, _USER_S)
        session.set(setpoint_kw)
    session.start()


def _turns(session: Session) -> bool:
    return session.reading.state in _TURNING


def _rests(session: Session) -> bool:
    return session.reading.state in AT_REST


def _off_load(session: Session) -> bool:
    return session.reading.state in (*AT_REST, RunState.COOLING)
