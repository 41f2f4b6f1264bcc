"""Runs from Python: the command line's `run` and `replay`, and their parts."""

import contextlib
import math
import operator
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from driftcore.errors import InputError
from driftcore.interfaces.controller import Controller
from driftcore.interfaces.estimator import Estimator
from driftcore.interfaces.prior import Prior
from driftcore.interfaces.source import Robot, Source
from driftcore.io.plugins import reference_to
from driftcore.sensors import Cameras
from driftcore.sensors.rig import Rig
from driftcore.settings import validate
from driftlab.evaluation.results import Result
from driftlab.running.execution import compile_ahead, execute, record_into, uninterrupted
from driftlab.running.run_folder import check_folder, fresh_folder
from estimators.registry import checked, find_estimator
from hardware.live.robot import LiveRobot
from scenarios.assembly import (
    Assembly,
    assemble,
    build_estimator,
    build_source,
    recorded_truth_keys,
)
from scenarios.loading import Provenance, load_scenario
from scenarios.prior_config import PriorConfig, resolve_map
from scenarios.rig_overlay import RIG_FILE
from scenarios.steering import checked_controller
from sim.simulator import Simulator
from worlds.config import WorldConfig

EstimatorChoice = str | type[Estimator]
_CONTROLLER = "robot.controller"

EstimatorChoices = EstimatorChoice | Sequence[EstimatorChoice]


def run(
    scenario: str | Path,
    *,
    estimators: EstimatorChoices = (),
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    source: str | Path | Source | None = None,
    rig: str | Path | None = None,
    without: str | Sequence[str] = (),
    out: str | Path | None = None,
    record: bool = False,
    drive: bool = False,
    publish: bool = False,
    controller: str | type[Controller] | None = None,
) -> Result:
    """Run a scenario, as `driftlab run` does.

    - `scenario` is the name of a bundled scenario, or a TOML file.
    - `estimators` replaces the scenario's estimators. Give a name, a class, or a list of those.
    - `seed` replaces the scenario's random seed.
    - `overrides` maps dotted keys to values, as `--set` does.
    - `source` replaces the simulator with a log, the rig file of a live robot, or a `Source`.
    - `rig` is a rig file whose keys replace those of the source's rig.
    - `without` names sensors that `fusion` should leave out.
    - `out` is the run folder. Without it, no files are written unless the run is recorded.
    - `record` writes a recording.
    - `drive` allows commands to be sent to a live robot.
    - `publish` sends the pose back to a live robot, as `--publish` does.
    - `controller` is the name or the class of the `Controller` that follows the route.

    After Ctrl-C or a `DeviceError`, the results are saved first, and then the exception is raised.
    """
    keys = with_rig(overrides, rig)
    assembly = prepare(scenario, source, estimators, seed, keys, without, controller)
    folder = None if out is None else Path(out)
    return uninterrupted(execute(assembly, folder, record=record, drive=drive, publish=publish))


def replay(
    log: str | Path | Source,
    estimators: EstimatorChoices = (),
    *,
    truth: str | Path | None = None,
    map: str | Path | None = None,
    rig: str | Path | None = None,
    start: Sequence[float] | None = None,
    without: str | Sequence[str] = (),
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    record: bool = False,
    publish: bool = False,
) -> Result:
    """Run estimators on a log with no scenario, as `driftlab replay` does.

    - `log` is a file or a folder, or a `Source` of your own.
    - `estimators` is `fusion` by default, or for a recording the estimators that it was made with.
    - `truth` is a file with the true path.
    - `map` is a known map, as for `load_map`.
    - `start` is the initial x, y and yaw, in metres and radians, in the frame of the truth.
    - `rig`, `without`, `seed`, `overrides`, `out`, `record` and `publish` are as for `run`.
    """
    keys = ({} if map is None else {"prior.map": map}) | with_rig(overrides, rig)
    if truth is not None:
        keys["source.truth"] = truth
    if start is not None:
        if len(start) != 3:
            raise InputError(f"start should be x, y and yaw, but is {start!r}")
        x, y, yaw = (float(value) for value in start)
        keys["prior.start"] = {"x_m": x, "y_m": y, "yaw_deg": math.degrees(yaw)}
    assembly = prepare(None, log, estimators, seed, keys, without)
    folder = None if out is None else Path(out)
    return uninterrupted(execute(assembly, folder, record=record, publish=publish))


def with_rig(overrides: Mapping[str, Any] | None, rig: str | Path | None) -> dict[str, Any]:
    return ({} if rig is None else {RIG_FILE: rig}) | dict(overrides or {})


def connect(
    rig: str | Path,
    *,
    drive: bool = False,
    overrides: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
) -> Robot:
    """Open a live robot, for a loop of your own. Use it in a `with` block, whose end stops it.

    - `rig` is the robot's rig file, as docs/field-trials.md describes.
    - `drive` allows commands to be sent to the robot.
    - `overrides` maps dotted keys to values, as `--set` does.
    - `out` is the folder of the recording. By default it is a new folder under `runs/`.
    """
    scenario, origin = load_scenario(None, log_path=rig, overrides=overrides)
    with contextlib.ExitStack() as on_failure:
        robot = on_failure.enter_context(build_source(scenario, origin))
        if not isinstance(robot, LiveRobot):
            raise InputError(f"{rig}: has no live device; for a log, use replay")
        if drive:
            robot.allow_driving()
        folder = fresh_folder(scenario.name) if out is None else Path(out)
        check_folder(folder)
        record_into(folder, robot, {"name": scenario.name} | recorded_truth_keys(scenario))
        on_failure.pop_all()
    return robot


def simulate(
    scenario: str | Path,
    *,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    rig: str | Path | None = None,
) -> Robot:
    """Make the simulated robot of a scenario, for a loop of your own.

    `scenario`, `seed`, `overrides` and `rig` are as for `run`. The robot's readings can be read
    only once, so make a new robot for each run.
    """
    keys = with_rig(overrides, rig)
    robot = build_source(*load_scenario(scenario, seed=_as_int(seed), overrides=keys))
    if not isinstance(robot, Simulator):
        robot.close()
        raise InputError(f"{scenario}: is not simulated; drop its source")
    return robot


def make_estimator(
    estimator: EstimatorChoice,
    rig: Rig,
    prior: Prior | None = None,
    *,
    seed: int = 0,
    **options: Any,
) -> Estimator:
    """Make an estimator whose `update` you call yourself. Its inner loops are already compiled.

    - `estimator` is a name, as for `--estimator`, or a class.
    - `rig` and `prior` are usually those of the source.
    - `seed` fixes the estimator's random numbers.
    - `options` are the estimator's options, as keyword arguments.
    """
    found = (
        find_estimator(estimator)
        if isinstance(estimator, str)
        else checked(estimator, repr(estimator))
    )
    name = estimator if isinstance(estimator, str) else found.__name__
    made = build_estimator(
        name, found, options, rig, prior or Prior(), seed, Provenance("make_estimator")
    )
    compile_ahead()
    return made


def load_map(name: str | Path, *, resolution_m: float = 0.05) -> Prior:
    """Load a map, as a `Prior` that has no start.

    `name` is a world's name or file, a map_server YAML file, or a table of landmarks. The occupancy
    grid of a world is drawn with cells of `resolution_m`.
    """
    table = {"map": resolve_map(str(name), Path.cwd(), "map"), "map_resolution_m": resolution_m}
    return validate(PriorConfig, table, "load_map").build(None, WorldConfig())


def load_cameras(path: str | Path) -> Cameras:
    """Read the calibration file of fixed cameras at `path`, for `Prior(cameras=...)`."""
    cameras = PriorConfig(calibration=str(path)).build(None, WorldConfig()).cameras
    assert cameras is not None
    return cameras


def prepare(
    scenario: str | Path | None,
    source: str | Path | Source | None,
    estimators: EstimatorChoices,
    seed: int | None,
    overrides: Mapping[str, Any],
    without: str | Sequence[str] = (),
    controller: str | type[Controller] | None = None,
) -> Assembly:
    references, overrides, classes = choose(estimators, overrides, controller)
    own_source = source if isinstance(source, Source) else None
    loaded = load_scenario(
        scenario,
        estimators=references,
        seed=_as_int(seed),
        log_path=type(source).__name__ if isinstance(source, Source) else source,
        overrides=overrides,
    )
    return assemble(
        *loaded, classes, own_source, [without] if isinstance(without, str) else without
    )


def choose(
    estimators: EstimatorChoices,
    overrides: Mapping[str, Any],
    controller: str | type[Controller] | None,
) -> tuple[list[str], dict[str, Any], dict[str, type]]:
    """The estimators' references, the keys with the controller's, and the classes by reference."""
    classes: dict[str, type] = {}
    choices = [estimators] if isinstance(estimators, str | type) else estimators
    references = [
        one if isinstance(one, str) else _refer(checked(one, repr(one)), classes) for one in choices
    ]
    keys = dict(overrides) if controller is None else {_CONTROLLER: controller, **overrides}
    if not isinstance(controller, str | None):
        checked_controller(controller, repr(controller))
    return references, {key: by_name(key, value, classes) for key, value in keys.items()}, classes


def by_name(key: str, value: Any, classes: dict[str, type]) -> Any:
    """A key's value, with a name in place of a class. A controller is added to `classes`."""
    if isinstance(value, type) and key == _CONTROLLER:
        return _refer(checked_controller(value, repr(value)), classes)
    if isinstance(value, type) and key == "robot.steer_by":
        if value not in classes.values():
            raise InputError(f"{key}: {value.__name__} does not run; add it to the estimators")
        return value.__name__
    return value


def _refer(own: type, classes: dict[str, type]) -> str:
    if classes.setdefault(reference := reference_to(own), own) is not own:
        raise InputError(f"two classes are named {own.__name__}; give each its own __name__")
    return reference


def _as_int(seed: Any) -> Any:
    """NumPy's integers as Python's; anything else is left for the schema to judge."""
    return operator.index(seed) if hasattr(seed, "__index__") else seed
