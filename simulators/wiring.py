"""From the site file's devices to the lines on which they answer."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from config.devices import DeviceConfig
from config.schema import SiteConfig
from simulators.framing import Line
from simulators.makes.catalogue import cast
from simulators.meters import Meters
from simulators.physics import Physics
from simulators.station import Controller, Station
from simulators.tables import Tables


def wire(
    config: SiteConfig,
    served: Iterable[DeviceConfig],
    physics: Physics,
    record_write: Callable[[str, int, tuple[int, ...]], None],
) -> list[tuple[DeviceConfig, Line]]:
    """Each endpoint's first device, with its line."""
    meters = Meters(config, physics)
    configs = {machine.device_name: machine for machine in config.machines}
    machines = {name: physics.machines[machine.name] for name, machine in configs.items()}

    def station(devices: Sequence[DeviceConfig], controller: Controller | None) -> Station:
        tables = Tables(devices, machines, meters)
        return Station(tables, controller, physics, meters.tells_of, record_write)

    def stations_of(unit_id: int, devices: Sequence[DeviceConfig]) -> dict[int, Station]:
        for device in devices:
            if device.name in configs and (
                casting := cast(device, configs[device.name], meters.used_on(device.name))
            ):
                break
        else:
            return {unit_id: station(devices, None)}
        name = configs[device.name].name
        make = casting.make(device, machines[device.name], lambda: meters.device_kw(name))
        meters.leave_to_its_make(name, {*device.points} - {*casting.additions.points})
        mapped = [casting.additions, *(other for other in devices if other is not device)]
        bare = casting.additions.model_copy(update={"points": {}})
        parts = {n: station([bare], Controller(part)) for n, part in make.other_units.items()}
        return parts | {unit_id: station(mapped, Controller(make, casting.moved))}

    endpoints: dict[str, dict[int, list[DeviceConfig]]] = defaultdict(lambda: defaultdict(list))
    for device in served:
        endpoints[device.endpoint][device.unit_id].append(device)
    lines = []
    for by_id in endpoints.values():
        first = next(iter(by_id.values()))[0]
        stations = {n: each for item in by_id.items() for n, each in stations_of(*item).items()}
        lines.append((first, Line(stations, rtu=first.rtu)))
    return lines
