"""What a valid site file still needs before `run`, and what is doubtful in it."""

from collections.abc import Iterator, Sequence

from config.devices import DeviceConfig
from config.machines import BatteryConfig, GeneratorConfig, HeaterConfig
from config.problems import suggestion
from config.ratings import Machine, Ratings, key_of, lacks_rating, size_kw
from config.schema import SiteConfig
from config.signals import ALL_BATTERIES, ALL_HEATERS, SignalsConfig
from config.terms import parse_point


def missing_for_run(config: SiteConfig, *, shadow: bool) -> list[str]:
    """All that the devices and signals lack, each as `key: cause`."""
    signals = config.signals
    missing = missing_for_reading(config.devices, config.machines, signals)
    if "heat" not in signals.names and _has_heat(config):
        missing.append("signals.heat: is needed to value the heat that the units recover")
    if config.heat.store and "store" not in signals.names:
        missing.append("signals.tank: give the heat store's sensors, or its level as signals.store")
    if shadow:
        return missing
    if config.grid.demand_charges and not signals.grid:
        missing.append("signals.grid: is needed to hold the peak for the demand charge")
    return missing + missing_for_writing(config.devices, config.machines) + outgrown(config)


def missing_for_reading(
    devices: Sequence[DeviceConfig], machines: Sequence[Machine], signals: SignalsConfig
) -> list[str]:
    """What the machines' devices and the load lack for a shadow run."""
    by_name = {device.name: device for device in devices}
    missing = [] if signals.load else ["signals.load: say which points make up the load"]
    for machine in machines:
        if (device := by_name.get(machine.device_name)) is None:
            missing.append(
                f'{key_of(machine)}.device: no device is named "{machine.device_name}"'
                + suggestion(machine.device_name, by_name)
            )
            continue
        missing += [
            f'devices["{device.name}"].points.{point}: needed to read the unit "{machine.name}"'
            + f'; or take it from a meter: points_from.{point} = "METER.power"' * (point == "power")
            for point in unreadable(machine, device)
        ]
    return missing + _unconfirmed(devices, writes=False)


def unreadable(machine: Machine, device: DeviceConfig) -> list[str]:
    """The points that its device lacks."""
    lacks_state = isinstance(machine, GeneratorConfig) and not device.shows_state
    needed = ("power", "level") if isinstance(machine, BatteryConfig) else ("power",)
    return ["state"] * lacks_state + [name for name in needed if name not in device.point_names]


def missing_for_writing(devices: Sequence[DeviceConfig], machines: Sequence[Machine]) -> list[str]:
    """What the devices lack, beyond `missing_for_reading`, before they can be commanded."""
    driven = {machine.device_name: machine for machine in machines}
    used = [device for device in devices if device.name in driven]
    return [
        f'devices["{device.name}"].{lack}'
        for device in used
        for lack in _lacking_writes(driven[device.name], device)
    ] + _unconfirmed(used, writes=True)


def outgrown(config: SiteConfig) -> list[str]:
    """Machines that have been made larger than the power that their 100% has stood for."""
    return [
        f'devices["{device.name}"].setpoint.rated_kw: must be stated, since 100% has meant '
        f'{rated_kw:g} kW so far and "{machine.name}" is now larger'
        for machine, device, rated_kw in _unrated(config)
        if size_kw(machine) > rated_kw
    ]


def cautions(config: SiteConfig) -> list[str]:
    """What `run` accepts, but may well be a mistake."""
    return [
        *(f'devices["{device.name}"]{doubt}' for device, doubt in _device_doubts(config)),
        *_load_doubts(config),
        *_heat_doubts(config),
    ]


def _has_heat(config: SiteConfig) -> bool:
    return any(unit.heat_ratio or unit.heat_offset_kw for unit in config.units)


def _lacking_writes(machine: Machine, device: DeviceConfig) -> Iterator[str]:
    if not isinstance(machine, BatteryConfig):
        by_setpoint = isinstance(machine, HeaterConfig) and device.setpoint
        if device.start is None and not by_setpoint:
            yield "start: give the writes that start and stop the unit"
    elif device.setpoint is None:
        yield "setpoint: give the register that sets the battery's power"
    elif not (device.revert_s or device.heartbeat):
        yield (
            "revert_s: say how soon the battery drops a setpoint that is not repeated, or give "
            "it a heartbeat: it must not go on charging or discharging if the daemon dies"
        )


def _unconfirmed(devices: Sequence[DeviceConfig], *, writes: bool) -> list[str]:
    return [
        f'devices["{device.name}"].{key}: must be stated: {advice}'
        for device in devices
        for key, advice in device.confirm.items()
        if (key.split(".")[0] in device.writes) == writes
    ]


def _wired(config: SiteConfig) -> list[tuple[Machine, DeviceConfig]]:
    devices = {device.name: device for device in config.devices}
    return [(m, devices[m.device_name]) for m in config.machines if m.device_name in devices]


def _unrated(config: SiteConfig) -> list[tuple[Machine, DeviceConfig, float]]:
    ratings = Ratings(config)
    return [(m, d, ratings.rated_kw(m, d)) for m, d in _wired(config) if lacks_rating(m, d)]


def _device_doubts(config: SiteConfig) -> Iterator[tuple[DeviceConfig, str]]:
    for _, device in _wired(config):
        if device.warning:
            yield device, f": {device.warning}"
        if codes := sorted({*device.remote_modes} & {*device.manual_modes}):
            yield device, f".remote_modes: this profile cannot load the unit in mode {codes[0]}"
    for machine, device, rated_kw in _unrated(config):
        if size_kw(machine) < rated_kw:
            advice = "state it, if that is not the controller's nominal power"
            yield device, f".setpoint.rated_kw: 100% still means {rated_kw:g} kW; {advice}"


def _load_doubts(config: SiteConfig) -> Iterator[str]:
    """A load that is summed from the grid meter must leave out what we command behind it."""
    sums = config.signals.sums(config.generators, config.heaters, config.batteries)
    counted = {term[1:] for term in sums.get("load", ())}
    if not counted & {term[1:] for term in sums.get("grid", ())}:
        return
    for machine, device in _wired(config):
        places = {(device.name, "power")}
        if source := device.points_from.get("power"):
            places.add(parse_point(source)[1:])
        if isinstance(machine, GeneratorConfig) or places & counted:
            continue
        if isinstance(machine, BatteryConfig):
            term = f"+ {ALL_BATTERIES}.power"
        elif machine.cop:
            term = f"- {ALL_HEATERS}.power"
        else:
            continue
        yield f'signals.load: moves with "{machine.name}", which we command; add "{term}"'


def _heat_doubts(config: SiteConfig) -> Iterator[str]:
    """Heat that is measured where it is made is never surplus."""
    signals = config.signals
    sums = signals.sums(config.generators, config.heaters, config.batteries)
    terms = sums.get("heat") or sums.get("heat_made")
    if not terms or not _has_heat(config) or any(term.sign < 0 for term in terms):
        return
    key = "signals.heat" if signals.heat else "signals.heat_made"
    controllers = {unit.device_name for unit in config.units}
    sources = {term.device for term in terms}
    sources |= {t.device for n in sources & {*signals.circuits} for t in signals.circuits[n].terms}
    at_the_units = bool(sources & controllers)
    if config.heat.dump and (at_the_units or signals.heat_made):
        yield (
            f"{key}: is metered before the cooler, so dumped heat counts as demand and keeps a "
            "losing unit on; meter the heat after the cooler, or subtract the cooler's"
        )
    elif signals.heat and at_the_units and config.heat.store:
        yield f"{key}: is metered before the heat store; give this sum as signals.heat_made"
