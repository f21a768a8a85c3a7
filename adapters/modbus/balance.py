"""Whether the signals and the units' powers make sense together."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from adapters.modbus.meaning import NEVER_NEGATIVE
from adapters.modbus.reader import Answer
from adapters.modbus.readings import Good, RunState, Snapshot
from config.ratings import size_kw
from config.schema import SiteConfig
from config.terms import Term, parse_point

# The meters are read a moment apart, and the cables and transformers between them have losses.
_BALANCE_SHARE = 0.05
_NEGLIGIBLE_SHARE = 0.02
_SUPPLIES = ("grid", "wind", "solar", "battery")
_MISTAKES = {-1.0: "has the wrong sign"} | {
    10.0**power: f"reads {10 ** abs(power)} times too {'low' if power > 0 else 'high'}"
    for power in (-3, -2, -1, 1, 2, 3)
}

Powers = Mapping[tuple[str, str], float]


def site_hints(config: SiteConfig, snapshot: Snapshot, answers: Mapping[str, Answer]) -> list[str]:
    powers = {
        (device, point): reading.value
        for device, answer in answers.items()
        for point, reading in answer.values.items()
        if isinstance(reading, Good)
    }
    for device in config.devices:
        for name, source in device.points_from.items():
            if (value := powers.get((lent := parse_point(source))[1:])) is not None:
                powers[device.name, name] = lent.sign * value
    sums = config.signals.sums(config.generators, config.heaters, config.batteries)
    return [
        *_signal_hints(config, sums, powers),
        *_unit_hints(config, snapshot),
        *_balance_hints(config, sums, powers),
    ]


def _total(terms: Sequence[Term], powers: Powers) -> float | None:
    if any(term[1:] not in powers for term in terms):
        return None
    return sum(term.sign * powers[term[1:]] for term in terms)


def _signal_hints(
    config: SiteConfig, sums: Mapping[str, Sequence[Term]], powers: Powers
) -> Iterator[str]:
    negligible_kw = _NEGLIGIBLE_SHARE * min(map(size_kw, config.generators or config.machines))
    for signal in NEVER_NEGATIVE:
        if signal not in sums or (total_kw := _total(sums[signal], powers)) is None:
            continue
        if total_kw < -negligible_kw:
            negative = [t for t in sums[signal] if t.sign * powers[t[1:]] < 0]
            names = " or ".join(f"{term.device}.{term.point}" for term in negative)
            yield f"{signal} is {total_kw:.6g} kW: wrong sign? Turn the + or - before {names}"
        elif signal == "load" and total_kw < negligible_kw:
            yield f"load is only {total_kw:.3g} kW: wrong scale? Check the units of its points"


def _unit_hints(config: SiteConfig, snapshot: Snapshot) -> Iterator[str]:
    for unit in config.units:
        reading = snapshot.units.get(unit.name)
        if not reading or not isinstance(reading.power_kw, Good):
            continue
        share = reading.power_kw.value / unit.capacity_kw
        # With next to no power, it does not count as running.
        turning = reading.state in (RunState.STARTING, RunState.RUNNING, RunState.COOLING)
        state = RunState.RUNNING if turning else reading.state
        seen = f"{unit.name} is {state} at {reading.power_kw.value:.6g} kW"
        if reading.state is RunState.STOPPED and abs(share) > _BALANCE_SHARE:
            yield f"{seen}: check its states, and the addresses of state and power"
        elif turning and share < -_NEGLIGIBLE_SHARE:
            yield f"{seen}: wrong sign? Give its power a negative scale"
        elif turning and 0 < share < _NEGLIGIBLE_SHARE:
            yield f"{seen}: wrong scale? Check the unit and scale of its power"


def _balance_hints(
    config: SiteConfig, sums: Mapping[str, Sequence[Term]], powers: Powers
) -> Iterator[str]:
    """The load should equal all that supplies it. It does by definition if it is their sum."""
    if "load" not in sums or "grid" not in sums:
        return
    supply = [term for signal in _SUPPLIES for term in sums.get(signal, ())]
    supply += [
        Term(1, unit.device_name, "power") for unit in (*config.generators, *config.batteries)
    ]
    supply += [Term(-1, heater.device_name, "power") for heater in config.heaters if heater.cop]
    load_kw, supply_kw = _total(sums["load"], powers), _total(supply, powers)
    if load_kw is None or supply_kw is None or load_kw < 0:
        return
    if _closes(sums["load"], supply, powers):
        return
    weights = Counter[tuple[str, str]]()
    for side, terms in ((1, supply), (-1, sums["load"])):
        for term in terms:
            weights[term[1:]] += side * term.sign
    cures = [
        f"{'.'.join(key)} {mistake}"
        for key in (key for key, weight in weights.items() if weight)
        for factor, mistake in _MISTAKES.items()
        if _closes(sums["load"], supply, {**powers, key: factor * powers[key]})
    ]
    yield (
        f"the power balance does not close: the load is {load_kw:.6g} kW, but the grid, the units "
        f"and the other sources supply {supply_kw:.6g} kW. "
        + (f"Likely, {', or '.join(cures[:3])}" if cures else "Is a source or a meter missing?")
    )


def _closes(load: Sequence[Term], supply: Sequence[Term], powers: Powers) -> bool:
    load_kw, supply_kw = _total(load, powers) or 0.0, _total(supply, powers) or 0.0
    largest_kw = max(abs(load_kw), *(abs(powers[term[1:]]) for term in supply))
    return load_kw >= 0 and abs(load_kw - supply_kw) <= _BALANCE_SHARE * largest_kw
