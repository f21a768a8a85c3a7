"""Checks across the devices, the signals and the machines that use them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from config.devices import DeviceConfig
from config.machines import BatteryConfig, GeneratorConfig, HeaterConfig
from config.plant import StoreConfig
from config.problems import suggestion
from config.ratings import Machine, has_fixed_output, key_of, size_kw
from config.signals import ALL_BATTERIES, ALL_HEATERS, ALL_UNITS, SUM_UNITS, SignalsConfig
from config.terms import Term, parse_point
from config.writes import Setpoint

Devices = Mapping[str, DeviceConfig]

_ENERGY = ("kWh", "%")


def wiring_problems(
    devices: Sequence[DeviceConfig], machines: Sequence[Machine], signals: SignalsConfig
) -> Iterator[str]:
    """Each problem as `key: cause`."""
    by_name = {device.name: device for device in devices}
    kinds = {type(machine) for machine in machines}
    groups = {ALL_UNITS: "units"}
    groups |= {ALL_HEATERS: "heaters"} if HeaterConfig in kinds else {}
    groups |= {ALL_BATTERIES: "batteries"} if BatteryConfig in kinds else {}
    for name, count in Counter([*(d.name for d in devices), *signals.circuits]).items():
        if count > 1:
            yield f'devices["{name}"].name: {count} devices or heat circuits have this name'
        if name in groups:
            yield f'devices["{name}"].name: in signals, this name stands for all the {groups[name]}'
    yield from _line_problems(devices)
    yield from _overlaps(devices)
    yield from _borrowing_problems(by_name)
    yield from _machine_problems(by_name, machines)
    yield from _sum_problems(by_name, machines, signals)
    yield from _point_problems(by_name, signals)


def store_problems(store: StoreConfig | None, signals: SignalsConfig) -> Iterator[str]:
    if store is None and "store" in signals.names:
        yield f"signals.{'tank' if signals.tank else 'store'}: there is no [heat.store]"
    elif store and signals.tank and signals.tank.hot_c is None and store.hot_c is None:
        yield "signals.tank.hot_c: give hot_c and cold_c, here or under [heat.store]"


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
    owners: dict[tuple[object, ...], list[tuple[str, str, int]]] = {}
    for device in devices:
        # These take turns in one register.
        commands = {"start", "stop"}
        commands |= {"setpoint"} if device.setpoint and device.setpoint.in_a_command else set()
        for key, register in device.writes.items():
            unit_id = (isinstance(register, Setpoint) and register.unit_id) or device.unit_id
            clashes = {}
            for address in register.addresses:
                place = (device.endpoint, unit_id, register.table, register.model, address)
                for name, other, mask in owners.setdefault(place, []):
                    one_command = name == device.name and {key, other} <= commands
                    if mask & register.field_mask and not one_command:
                        clashes[name] = f'{other} of "{name}" at {register.table} {address}'
                # A clash is enough to refuse the file, and keeps this list short.
                if not clashes:
                    owners[place].append((device.name, key, register.field_mask))
            for clash in clashes.values():
                yield f'devices["{device.name}"].{key}: overlaps the {clash}'


def _borrowing_problems(devices: Devices) -> Iterator[str]:
    for device in devices.values():
        for name, source in device.points_from.items():
            key, term = f'devices["{device.name}"].points_from.{name}', parse_point(source)
            if term.device in devices and term.point in devices[term.device].points_from:
                yield f"{key}: {source} is itself taken from another device; name that one"
            else:
                yield from _term_problems(key, term, None, devices)


def _machine_problems(devices: Devices, machines: Sequence[Machine]) -> Iterator[str]:
    first_with: dict[str, str] = {}
    for machine in machines:
        key = key_of(machine)
        if (device := devices.get(machine.device_name)) is None:
            if machine.device and devices:
                advice = suggestion(machine.device, devices)
                yield f'{key}.device: no device is named "{machine.device}"{advice}'
            continue
        if (first := first_with.setdefault(device.name, machine.name)) != machine.name:
            yield f'{key}.device: "{device.name}" is already the controller of "{first}"'
        battery = isinstance(machine, BatteryConfig)
        for point, units in {"power": ("kW",), **({"level": _ENERGY} if battery else {})}.items():
            if point in device.point_names:
                term = Term(1, device.name, point)
                yield from _term_problems(f"{key}.device", term, units, devices)
        if device.start and not (device.setpoint or battery or has_fixed_output(machine)):
            yield (
                f'{key}.fixed_output: the device "{device.name}" has no setpoint register: '
                "give it a setpoint, or set fixed_output = true"
            )
        if device.setpoint:
            yield from _setpoint_problems(machine, device, device.setpoint)


def _setpoint_problems(machine: Machine, device: DeviceConfig, setpoint: Setpoint) -> Iterator[str]:
    key, needed_kw = key_of(machine), size_kw(machine)
    size = f"{key}.{'discharge_kw' if isinstance(machine, BatteryConfig) else 'capacity_kw'}"
    if setpoint.stored and not isinstance(machine, GeneratorConfig):
        yield f'devices["{device.name}"].setpoint.stored: it changes too often for flash or EEPROM'
    elif setpoint.stored and machine.slew_kw_per_minute:
        yield f"{key}.slew_kw_per_minute: small steps would wear out a stored setpoint's EEPROM"
    if isinstance(machine, BatteryConfig) and setpoint.type[0] == "u" and not setpoint.zero:
        yield f'devices["{device.name}"].setpoint.type: must be signed, for a battery to charge'
    if setpoint.rated_kw and setpoint.rated_kw < round(needed_kw, 6):
        yield f"{size}: is above the setpoint's rated_kw, {setpoint.rated_kw:g}"
    most_kw = (setpoint.greatest_count - setpoint.zero) * abs(setpoint.kw_per_count(needed_kw))
    if most_kw < needed_kw and setpoint.exponent_address is None:
        yield (
            f"{size}: the setpoint register ({setpoint.type}, {setpoint.scale:g} "
            f"{setpoint.unit} a count) holds no more than {most_kw:g} kW"
        )


def _sum_problems(
    devices: Devices, machines: Sequence[Machine], signals: SignalsConfig
) -> Iterator[str]:
    generators = [each for each in machines if isinstance(each, GeneratorConfig)]
    heaters = [each for each in machines if isinstance(each, HeaterConfig)]
    batteries = [each for each in machines if isinstance(each, BatteryConfig)]
    heating = {each.device_name for each in machines if not isinstance(each, BatteryConfig)}
    for signal, terms in signals.sums(generators, heaters, batteries).items():
        key, unit = f"signals.{signal}", SUM_UNITS[signal]
        if signal == "breaker" and len(terms) > 1:
            yield f"{key}: must be one point"
        for (device, point), count in Counter(term[1:] for term in terms).items():
            if count > 1:
                yield f"{key}: counts {device}.{point} {count} times"
            metered = device in devices and point in devices[device].point_names
            follows_power = point == "heat" and device in heating and not metered
            if device not in signals.circuits:
                term = Term(1, device, "power" if follows_power else point)
                yield from _term_problems(key, term, (unit,), devices)
            elif (point, unit) != ("power", "kW"):
                yield f'{key}: a heat circuit gives only a power, "{device}.power"'


def _point_problems(devices: Devices, signals: SignalsConfig) -> Iterator[str]:
    """The keys that name one point each."""
    named: list[tuple[str, str | None, tuple[str, ...]]] = [("store", signals.store, _ENERGY)]
    for name, circuit in signals.circuits.items():
        parts = (("flow", "m3/h"), ("hot", "C"), ("cold", "C"))
        named += [(f"circuits.{name}.{p}", getattr(circuit, p), (unit,)) for p, unit in parts]
    named += (
        [("tank.sensors", each, ("C",)) for each in signals.tank.sensors] if signals.tank else []
    )
    for position, limit in enumerate(signals.output_limits, start=1):
        named.append((f"output_limits[{position}].point", limit.point, ("kW", "%")))
        named.append((f"output_limits[{position}].when", limit.when, ("",)))
    for key, point, units in named:
        if point:
            yield from _term_problems(f"signals.{key}", parse_point(point), units, devices)


def _term_problems(
    key: str, term: Term, units: Sequence[str] | None, devices: Devices
) -> Iterator[str]:
    if (device := devices.get(term.device)) is None:
        yield f'{key}: no device is named "{term.device}"{suggestion(term.device, devices)}'
        return
    points = device.declared_points
    if source := device.points_from.get(term.point):
        lent = parse_point(source)
        # A fault in the source is reported where it is named.
        if lent.device not in devices or lent.point not in devices[lent.device].declared_points:
            return
        term, points = lent, devices[lent.device].declared_points
    if term.point not in points:
        advice = suggestion(term.point, points) or f"; it has {', '.join(points)}"
        yield f'{key}: "{term.device}" has no point "{term.point}"{advice}'
    elif units is not None and points[term.point].base_unit not in units:
        has = f"is in {points[term.point].unit}" if points[term.point].unit else "has no unit"
        needs = f"a unit like {' or '.join(units)}" if units[0] else "no unit"
        yield f"{key}: {term.device}.{term.point} {has}, and needs {needs}"
