"""Checks across the devices, the signals and the units that use them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from config.devices import DeviceConfig
from config.plant import GeneratorConfig
from config.problems import suggestion
from config.registers import Setpoint
from config.signals import ALL_UNITS, SIGNAL_UNITS, SignalsConfig, Term

Devices = Mapping[str, DeviceConfig]


def wiring_problems(
    devices: Sequence[DeviceConfig], generators: Sequence[GeneratorConfig], signals: SignalsConfig
) -> Iterator[str]:
    """Each problem as `key: cause`."""
    by_name = {device.name: device for device in devices}
    for name, count in Counter([*(d.name for d in devices), *signals.circuits]).items():
        if count > 1:
            yield f'devices["{name}"].name: {count} devices or heat circuits have this name'
        if name == ALL_UNITS:
            yield f'devices["{name}"].name: in signals, this name stands for all the units'
    yield from _line_problems(devices)
    yield from _overlaps(devices)
    yield from _unit_problems(by_name, generators)
    yield from _signal_problems(by_name, generators, signals)


def missing_for_reading(
    devices: Sequence[DeviceConfig], generators: Sequence[GeneratorConfig], signals: SignalsConfig
) -> list[str]:
    """What a valid site file still lacks for a shadow run, each as `key: cause`."""
    by_name = {device.name: device for device in devices}
    missing = [] if signals.load else ["signals.load: say which points make up the load"]
    for unit in generators:
        if (device := by_name.get(unit.device_name)) is None:
            missing.append(
                f'generators["{unit.name}"].device: no device is named "{unit.device_name}"'
                + suggestion(unit.device_name, by_name)
            )
            continue
        missing += [
            f'devices["{device.name}"].points.{point}: needed to read the unit "{unit.name}"'
            for point in ("state", "power")
            if point not in device.declared_points
        ]
    return missing + _unconfirmed(devices, writes=False)


def missing_for_writing(
    devices: Sequence[DeviceConfig], generators: Sequence[GeneratorConfig]
) -> list[str]:
    """What the devices lack, beyond `missing_for_reading`, before the units can be commanded."""
    controllers = {unit.device_name for unit in generators}
    used = [device for device in devices if device.name in controllers]
    return [
        f'devices["{device.name}"].start: give the writes that start and stop the unit'
        for device in used
        if device.start is None
    ] + _unconfirmed(used, writes=True)


def _unconfirmed(devices: Sequence[DeviceConfig], *, writes: bool) -> list[str]:
    return [
        f'devices["{device.name}"].{key}: must be stated: {advice}'
        for device in devices
        for key, advice in device.confirm.items()
        if (key.split(".")[0] in device.writes) == writes
    ]


def _line_problems(devices: Sequence[DeviceConfig]) -> Iterator[str]:
    first_on: dict[str, DeviceConfig] = {}
    for device in devices:
        first = first_on.setdefault(device.endpoint, device)
        for key in ("baud", "parity", "stop_bits") if device.serial_port else ("framing",):
            if getattr(device, key) != getattr(first, key):
                yield (
                    f'devices["{device.name}"].{key}: is {getattr(device, key)}, but '
                    f'"{first.name}" has {getattr(first, key)} on the same line, {device.endpoint}'
                )


def _overlaps(devices: Sequence[DeviceConfig]) -> Iterator[str]:
    owners: dict[tuple[str, int, str, int], list[tuple[str, str, int]]] = {}
    for device in devices:
        for key, register in device.writes.items():
            clashes = {}
            for address in register.addresses:
                place = (device.endpoint, device.unit_id, register.table, address)
                for name, other, mask in owners.setdefault(place, []):
                    one_command = (name, other, key) == (device.name, "start", "stop")
                    if mask & register.field_mask and not one_command:
                        clashes[name] = f'{other} of "{name}" at {register.table} {address}'
                owners[place].append((device.name, key, register.field_mask))
            for clash in clashes.values():
                yield f'devices["{device.name}"].{key}: overlaps the {clash}'


def _unit_problems(devices: Devices, generators: Sequence[GeneratorConfig]) -> Iterator[str]:
    first_with: dict[str, str] = {}
    for unit in generators:
        key = f'generators["{unit.name}"]'
        if (device := devices.get(unit.device_name)) is None:
            if unit.device and devices:
                advice = suggestion(unit.device, devices)
                yield f'{key}.device: no device is named "{unit.device}"{advice}'
            continue
        if (first := first_with.setdefault(device.name, unit.name)) != unit.name:
            yield f'{key}.device: "{device.name}" is already the controller of "{first}"'
        if "power" in device.declared_points:
            yield from _term_problems(f"{key}.device", Term(1, device.name, "power"), "kW", devices)
        if device.start and not device.setpoint and not unit.fixed_output:
            yield (
                f'{key}.fixed_output: the device "{device.name}" has no setpoint register: '
                "give it a setpoint, or set fixed_output = true"
            )
        if device.setpoint:
            yield from _setpoint_problems(key, unit, device.setpoint)


def _setpoint_problems(key: str, unit: GeneratorConfig, setpoint: Setpoint) -> Iterator[str]:
    if setpoint.stored and unit.slew_kw_per_minute:
        yield f"{key}.slew_kw_per_minute: small steps would wear out a stored setpoint's EEPROM"
    if setpoint.rated_kw and setpoint.rated_kw < unit.capacity_kw:
        yield f"{key}.capacity_kw: is above the setpoint's rated_kw, {setpoint.rated_kw:g}"
    most_kw = setpoint.greatest_count * setpoint.kw_per_count(unit.capacity_kw)
    if most_kw < unit.capacity_kw:
        yield (
            f"{key}.capacity_kw: the setpoint register ({setpoint.type}, {setpoint.scale:g} "
            f"{setpoint.unit} a count) holds no more than {most_kw:g} kW"
        )


def _signal_problems(
    devices: Devices, generators: Sequence[GeneratorConfig], signals: SignalsConfig
) -> Iterator[str]:
    for name, circuit in signals.circuits.items():
        parts = zip(("flow", "hot", "cold"), circuit.terms, ("m3/h", "C", "C"), strict=True)
        for part, term, unit in parts:
            yield from _term_problems(f"signals.circuits.{name}.{part}", term, unit, devices)
    for signal, terms in signals.sums(generators).items():
        key, unit = f"signals.{signal}", SIGNAL_UNITS[signal]
        if signal == "breaker" and len(terms) > 1:
            yield f"{key}: must be one point"
        for (device, point), count in Counter(term[1:] for term in terms).items():
            if count > 1:
                yield f"{key}: counts {device}.{point} {count} times"
            if device not in signals.circuits:
                yield from _term_problems(key, Term(1, device, point), unit, devices)
            elif (point, unit) != ("power", "kW"):
                yield f'{key}: a heat circuit gives only a power, "{device}.power"'


def _term_problems(key: str, term: Term, unit: str, devices: Devices) -> Iterator[str]:
    if term.device not in devices:
        yield f'{key}: no device is named "{term.device}"{suggestion(term.device, devices)}'
        return
    points = devices[term.device].declared_points
    if term.point not in points:
        advice = suggestion(term.point, points) or f"; it has {', '.join(points)}"
        yield f'{key}: "{term.device}" has no point "{term.point}"{advice}'
    elif points[term.point].base_unit != unit:
        has = f"is in {points[term.point].unit}" if points[term.point].unit else "has no unit"
        needs = f"a unit like {unit}" if unit else "no unit"
        yield f"{key}: {term.device}.{term.point} {has}, and needs {needs}"
