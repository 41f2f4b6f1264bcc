"""Builds a scenario's source and estimators, and checks that they suit each other."""

import contextlib
import functools
import math
import traceback
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from driftcore.errors import InputError, log, unknown
from driftcore.geometry.trajectory import Trajectory, Truth
from driftcore.interfaces.controller import Controller
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.prior import Prior
from driftcore.interfaces.source import Channel, Source, why_unused
from driftcore.random_streams import random_stream
from driftcore.sensors import FixedCamera, Imu, Odometry, Reading
from driftcore.sensors.rig import Rig
from driftcore.settings import Positive, merged, validate
from estimators.frontends.registry import FrontEnd, streams_of
from estimators.registry import alternatives, find_estimator, registered
from hardware.live.robot import LiveRobot
from hardware.logs.formats import open_log
from hardware.logs.truth_files import read_truth
from hardware.recording.layout import FILE_NAME
from scenarios.interventions import Interventions
from scenarios.loading import Provenance
from scenarios.prior_config import OWN_WORLD
from scenarios.rig_overlay import overlaid
from scenarios.route_file import read_route
from scenarios.schema import DEFAULT_ESTIMATOR, SIMULATION_KEYS, Scenario
from scenarios.sensor_use import front_ends_needed, streams_taken
from scenarios.sources import is_live
from scenarios.steering import build_controller
from scenarios.truth_correction import TruthCorrection
from sim.events import Kidnap, Mute
from sim.robot import BY_TRUTH
from sim.simulator import Simulator
from worlds.world import World


@dataclass(frozen=True)
class Assembly:
    scenario: Scenario
    source: Source
    front_ends: dict[str, list[FrontEnd]]
    estimators: dict[str, Estimator]
    truth: Trajectory | None
    """From the truth file, where one was named; it replaces the source's own. It is uncorrected."""
    truth_correction: TruthCorrection
    origin: Provenance
    controller: Controller | None = None
    is_lent: bool = False
    """Whether the source is an object of the user's, and not one that was opened for this run."""

    @functools.cached_property
    def interventions(self) -> Interventions:
        return Interventions(self.scenario, self.source)

    @property
    def has_exact_truth(self) -> bool:
        return self.truth is None and (not self.scenario.source or self.source.has_exact_truth)

    def corrected_truth(self) -> Truth:
        """What the run is scored against."""
        truth = self.source.truth()
        path = truth.trajectory if self.truth is None else self.truth
        if path is None:
            return truth
        return replace(truth, trajectory=self.truth_correction.of_body(path))

    def truth_around(self, time: float) -> Trajectory | None:
        """The corrected true poses next to `time`."""
        stamp = time - self.truth_correction.truth_time_offset_s
        near = self.source.truth_around(stamp) if self.truth is None else self.truth.around(stamp)
        return None if near is None else self.truth_correction.of_body(near)

    def resolved(self) -> dict[str, Any]:
        """The scenario with every default spelt out, so that it repeats this run."""
        scenario = self.scenario
        unused = set(SIMULATION_KEYS) if scenario.source else {"source"}
        if scenario.prior.map == OWN_WORLD:
            unused.discard("world")
        table = scenario.model_dump(mode="json", exclude_none=True, exclude=unused)
        table = merged(table, self.interventions.scenario_keys())
        if scenario.source:
            table["rig"] = self.source.rig.model_dump(mode="json", exclude_none=True)["sensors"]
        else:  # A rig file may have sensors that were passed over.
            table["rig"] = {n: keys for n, keys in table["rig"].items() if n in scenario.sensors}
        table["estimators"] = {
            name: _only(scenario.estimators.get(name, {}), "use")
            | estimator.options.model_dump(mode="json", exclude_none=True)
            for name, estimator in self.estimators.items()
        }
        if self.controller and "robot" in table:
            options = self.controller.options.model_dump(mode="json", exclude_none=True)
            table["robot"]["controller"] = _only(table["robot"]["controller"], "use") | options
        if self.source.is_live:  # A live run is repeated from its recording, which holds the prior.
            table["source"] = {"path": FILE_NAME} | _only(scenario.source, "truth")
            table["source"] |= TruthCorrection.keys_in(scenario.source)
            del table["prior"]
        return table

    def for_recording(self) -> dict[str, Any]:
        """What a recording needs beside its rig and prior, to be replayed as this run."""
        keys = _only(self.resolved(), "name", "seed", "estimators", "limits")
        keys |= {"simulated": True} if self.has_exact_truth else {}
        return keys | recorded_truth_keys(self.scenario)


def recorded_truth_keys(scenario: Scenario) -> dict[str, Any]:
    """A recording holds the source's own truth as it came, and beside it these corrections."""
    if not scenario.source:
        return {"simulated": True}
    keys = TruthCorrection.keys_in(scenario.source)
    return {"source": keys} if keys and "truth" not in scenario.source else {}


def _only(table: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}


def assemble(
    scenario: Scenario,
    origin: Provenance,
    classes: Mapping[str, type] | None = None,
    source: Source | None = None,
    without: Sequence[str] = (),
) -> Assembly:
    """`classes`, by reference, and `source` are used as they are, in place of finding them.

    `without` names sensors to add to that option of the estimators that have it.
    """
    if not scenario.estimators:
        scenario = scenario.model_copy(update={"estimators": {DEFAULT_ESTIMATOR: {}}})
    scenario = _with_steering_estimator(scenario, origin)
    chosen = {
        name: (classes or {}).get(str(options.get("use"))) or _find(name, options, origin)
        for name, options in scenario.estimators.items()
    }
    is_lent = source is not None
    with contextlib.ExitStack() as on_failure:
        if source is None:
            source = on_failure.enter_context(build_source(scenario, origin))
        else:
            _change_rig(source, scenario, origin)
            source.prior = scenario.prior.over(source.prior, scenario.world)
        source.settle_rig()
        if without:
            scenario = _leaving_out(without, scenario, source.rig, chosen)
        assembly = _equip(scenario, origin, source, chosen)
        controller = build_controller(scenario, origin, source, classes or {})
        on_failure.pop_all()
    return replace(assembly, controller=controller, is_lent=is_lent)


def _with_steering_estimator(scenario: Scenario, origin: Provenance) -> Scenario:
    """One that has a name of its own need not be listed."""
    name, key = scenario.robot.steer_by, "robot.steer_by"
    if name is None or name in (BY_TRUTH, *scenario.estimators):
        return scenario
    if scenario.source and not is_live(scenario.source):
        return scenario
    if name not in registered():
        problem = unknown("estimator", name, {BY_TRUTH: "", **scenario.estimators, **registered()})
        raise InputError(f"{origin(key)}: {key}: {problem}")
    return scenario.model_copy(update={"estimators": scenario.estimators | {name: {}}})


def _leaving_out(
    sensors: Sequence[str], scenario: Scenario, rig: Rig, chosen: Mapping[str, type[Estimator]]
) -> Scenario:
    for sensor in sensors:
        if sensor not in rig.sensors:
            raise InputError(f"--without {sensor}: {unknown('sensor', sensor, rig.sensors)}")
    able = [name for name, found in chosen.items() if "without" in found.Options.model_fields]
    if not able:
        raise InputError(
            f"--without {sensors[0]}: is for {DEFAULT_ESTIMATOR}, and this run has only "
            f"{', '.join(chosen)}; add --estimator {DEFAULT_ESTIMATOR}"
        )
    tables = dict(scenario.estimators)
    for name in able:
        # Anything but a list is left for the estimator's options to refuse.
        if isinstance(before := tables[name].get("without", []), list):
            more = [sensor for sensor in dict.fromkeys(sensors) if sensor not in before]
            tables[name] = tables[name] | {"without": before + more}
    return scenario.model_copy(update={"estimators": tables})


def _baseline(estimator_class: type[Estimator], rig: Rig) -> str | None:
    """The one that can run. A method for wheels or a gyro has the gyro's, where wheels lack."""
    names, taken = [estimator_class.baseline], streams_taken(estimator_class)
    if estimator_class.baseline and issubclass(Odometry, taken) and issubclass(Imu, taken):
        names.append("gyro-only")
    return next((name for name in names if name and not _lacking(find_estimator(name), rig)), None)


def _equip(
    scenario: Scenario, origin: Provenance, source: Source, chosen: dict[str, type[Estimator]]
) -> Assembly:
    def build(name: str, found: type[Estimator]) -> Estimator:
        keys = scenario.estimators.get(name, {})
        return build_estimator(
            name, found, keys, source.rig, source.prior, scenario.seed, origin, source.channels()
        )

    _check_camera_names(scenario, source, origin)
    for index, event in enumerate(scenario.events):
        if isinstance(event, Mute) and event.sensor not in source.rig.sensors:
            problem = unknown("sensor", event.sensor, source.rig.sensors)
            raise InputError(f"{origin(f'events.{index}')}: events.{index}: {problem}")
    estimators = {name: build(name, found) for name, found in chosen.items()}
    for estimator_class in chosen.values():
        if (baseline := _baseline(estimator_class, source.rig)) and baseline not in estimators:
            # Nobody asked for it, so a rig that it refuses must not stop the run.
            with contextlib.suppress(InputError):
                estimators[baseline] = build(baseline, find_estimator(baseline))
    for index, limit in enumerate(scenario.limits):
        for name in filter(None, (limit.estimator, limit.relative_to)):
            if name not in estimators:
                key = f"limits.{index}"
                raise InputError(f"{origin(key)}: {key}: {unknown('estimator', name, estimators)}")
    truth_path = _path(scenario, "truth", origin)
    front_ends = front_ends_needed(source.rig, estimators.values())
    correction = _common_keys(scenario, origin)
    if correction.truth_columns and not truth_path:
        raise InputError(
            f"{origin('source.truth_columns')}: source.truth_columns: is for the file of --truth; "
            "a table's own truth is named in source.columns"
        )
    truth = read_truth(truth_path, correction.truth_columns) if truth_path else None
    return Assembly(scenario, source, front_ends, estimators, truth, correction, origin)


class _CommonKeys(TruthCorrection):
    """Those under `source` that every log takes, beside the two paths."""

    until_s: Positive | None = None
    """Only this many seconds from the start of the log are played."""


def _common_keys(scenario: Scenario, origin: Provenance) -> _CommonKeys:
    return validate(_CommonKeys, _CommonKeys.keys_in(scenario.source), origin, "source")


def _change_rig(source: Source, scenario: Scenario, origin: Provenance) -> None:
    source.own_rig = source.rig
    source.rig = overlaid(source.rig, scenario.rig, origin.rig_files, origin)


def build_source(scenario: Scenario, origin: Provenance) -> Source:
    if not scenario.source:
        source: Source = _simulator(scenario, origin)
        _change_rig(source, scenario, origin)
        return source
    path = _path(scenario, "path", origin)
    if path is None:
        raise InputError(f"{origin('source')}: source: has no path; name the log with --source")
    common = "path", "truth", *_CommonKeys.model_fields
    options = {key: value for key, value in scenario.source.items() if key not in common}
    until_s = _common_keys(scenario, origin).until_s
    with contextlib.ExitStack() as on_failure:
        source = on_failure.enter_context(open_log(path, options, origin))
        _change_rig(source, scenario, origin)
        source.duration_s, prior = until_s or math.inf, scenario.prior
        if isinstance(source, LiveRobot):
            prior = prior.with_guesses(source.surveyed.cameras, scenario.seed)
            if "duration_s" in scenario.model_fields_set:
                source.duration_s = min(source.duration_s, scenario.duration_s)
        source.prior = prior.over(source.prior, scenario.world)
        on_failure.pop_all()
    return source


def _simulator(scenario: Scenario, origin: Provenance) -> Simulator:
    if not scenario.sensors:
        raise InputError(f"{origin.file}: has no sensors and no source; add [sensors.odometry]")
    world, robot = World(scenario.world), scenario.robot
    places = {"robot.start": robot.start} | {
        f"events.{index}.to": event.to
        for index, event in enumerate(scenario.events)
        if isinstance(event, Kidnap) and event.to
    }
    for key, place in places.items():
        if not world.has_room(place.x_m, place.y_m, robot.radius_m):
            raise InputError(
                f"{origin(key)}: {key}: at ({place.x_m:g}, {place.y_m:g}) the robot is in a wall "
                "or a polygon; move it clear"
            )
    cameras = {name: camera.pose for name, camera in scenario.fixed_cameras.items()}
    prior = scenario.prior.with_guesses(cameras, scenario.seed)
    return Simulator(
        world=world,
        robot=robot,
        sensors=scenario.sensors,
        duration=scenario.duration_s,
        seed=scenario.seed,
        movers=scenario.movers,
        events=scenario.events,
        route=read_route(robot),
        prior=replace(prior.build(robot.start.pose, scenario.world), start_time=0.0),
    )


def _check_camera_names(scenario: Scenario, source: Source, origin: Provenance) -> None:
    """A calibration may hold more cameras than the rig, but not just others."""
    cameras, known = source.rig.of_type(FixedCamera), source.prior.cameras
    strangers = [name for name in (known.states if known else ()) if name not in cameras]
    if known and strangers:
        file = scenario.prior.calibration
        problem = unknown("fixed camera", strangers[0], cameras)
        if file is None or len(strangers) == len(known.states):
            raise InputError(f"{file or origin('prior.cameras') + ': prior.cameras'}: {problem}")
        log.warning(f"{file}: passed over {', '.join(strangers)}, which the rig does not have")


def _path(scenario: Scenario, key: str, origin: Provenance) -> Path | None:
    value = scenario.source.get(key)
    if value is not None and not isinstance(value, str):
        raise InputError(f"{origin(f'source.{key}')}: source.{key}: should be a path in quotes")
    return None if value is None else Path(value)


def _find(name: str, options: Mapping[str, Any], origin: Provenance) -> type[Estimator]:
    try:
        return find_estimator(str(options.get("use", name)))
    except InputError as error:
        raise InputError(f"{origin(f'estimators.{name}')}: {error}") from error


def _label(stream: type[Reading]) -> str:
    return vars(stream).get("label", stream.__name__)


def _lacking(estimator_class: type[Estimator], rig: Rig) -> list[str]:
    """The streams that it needs and the rig does not give."""
    return [
        " or ".join(_label(option) for option in alternatives(stream))
        for stream in estimator_class.consumes
        if not any(issubclass(present, stream) for present in streams_of(rig))
    ]


def build_estimator(
    name: str,
    estimator_class: type[Estimator],
    keys: Mapping[str, Any],
    rig: Rig,
    prior: Prior,
    seed: int,
    origin: Provenance,
    channels: Iterable[Channel] = (),
) -> Estimator:
    """`channels` are those of the source, which a refusal explains."""
    if lacking := _lacking(estimator_class, rig):
        present = ", ".join(_label(stream) for stream in streams_of(rig)) or "unusable streams"
        raise InputError(
            f"{origin.file}: {name} needs {' and '.join(lacking)}, and the source has only "
            f"{present}; estimators that can run on it: {', '.join(suited_to(rig)) or 'none'}"
            + why_unused(channels)
        )
    table = {k: v for k, v in keys.items() if k != "use"}
    options = validate(estimator_class.Options, table, origin, f"estimators.{name}")
    rng = random_stream(seed, f"estimators.{name}")
    try:
        return estimator_class(rig, prior, options, rng)
    except InputError as error:
        raise InputError(f"{origin.file}: {name} {error}") from None
    except (Exception, SystemExit) as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        remedy = (
            "set up in start(), not __init__"
            if frame.filename == __file__
            else f"see {frame.filename}, line {frame.lineno}"
        )
        raise InputError(
            f"{name} failed to start ({type(error).__name__}: {error}); {remedy}"
        ) from error


def suited_to(rig: Rig) -> list[str]:
    suited = []
    for name in registered():
        try:
            if not _lacking(find_estimator(name), rig):
                suited.append(name)
        except InputError:  # A broken plug-in must not stop a run that does not use it.
            continue
    return suited
