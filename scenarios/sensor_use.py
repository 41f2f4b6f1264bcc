"""Which of a rig's sensors an estimator uses, and the front ends that those need."""

from collections.abc import Collection

from driftcore.interfaces.estimator import Estimator, Streams
from driftcore.interfaces.source import Source
from driftcore.sensors import Sensor
from driftcore.sensors.rig import Rig
from estimators.frontends.registry import FrontEnd, front_ends_for, streams_of


def streams_taken(estimator: Estimator | type[Estimator]) -> Streams:
    return *estimator.consumes, *estimator.also_consumes


def sensors_used(estimator: Estimator, rig: Rig) -> dict[str, Sensor]:
    """Those that it names; or if it names none, those that give a stream which it takes."""
    # A plug-in that is older than the method may have data of that name.
    named = estimator.sensors_in_use() if callable(estimator.sensors_in_use) else None
    if named is not None:
        return {name: sensor for name, sensor in rig.sensors.items() if name in named}
    taken = streams_taken(estimator)
    return {
        name: sensor
        for name, sensor in rig.sensors.items()
        if any(issubclass(stream, taken) for stream in streams_of(_only(rig, name)))
    }


def unused_streams(source: Source, used: Collection[str]) -> list[str]:
    """The sensors that are not among `used`; then the topics, columns or files that feed none."""
    sensors = [f"{name} (sensor)" for name in source.rig.sensors if name not in used]
    channels = [
        f"{channel.name} ({channel.type.rpartition('/')[2]})"
        for channel in source.channels()
        if channel.use is None and channel.messages != 0
    ]
    return list(dict.fromkeys(sensors + channels))


def front_ends_needed(rig: Rig, estimators: Collection[Estimator]) -> dict[str, list[FrontEnd]]:
    """By sensor, in order. A sensor that nobody uses has none."""
    uses = [(streams_taken(one), sensors_used(one, rig)) for one in estimators]
    chains: dict[str, list[FrontEnd]] = {}
    for name in rig.sensors:
        chains |= front_ends_for(_only(rig, name), (taken for taken, used in uses if name in used))
    return chains


def _only(rig: Rig, name: str) -> Rig:
    return rig.model_copy(update={"sensors": {name: rig.sensors[name]}})
