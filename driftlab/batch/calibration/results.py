"""The result of a calibration, and its rig file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from driftcore.sensors import LandmarkSensor, Odometer
from driftcore.sensors.rig import FORMAT as RIG_FORMAT
from driftcore.sensors.rig import Rig, SensorTables
from driftcore.settings import merged
from estimators.calibration.findings import Finding, Fit
from estimators.calibration.positions import TRUTH
from estimators.models.wheels import with_noise
from scenarios.overrides import apply_override

FORMAT = 1
"""The version of calibration.json, as docs/formats.md gives it."""
_DIGITS = 6  # significant ones, in a rig file; far more than any sigma leaves

Findings = Mapping[tuple[str, str], Finding]


class Prediction(NamedTuple):
    """One estimator's ATE in metres with the calibrated rig, over the first `span_s` of a log."""

    real: float
    twin: list[float]
    """For each seed."""
    span_s: float
    is_against_truth: bool
    """Or else the real one is against the path of the fit."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """The result of `calibrate`."""

    parameters: dict[str, Finding]
    """The fitted parameters, named `rig.SENSOR.KEY`, `truth.KEY` or, if only a simulator has the
    key, `twin.SENSOR.KEY`. Each has its `value`, `sigma`, `observable` and `changed`; the value
    that the rig `stated`; the value that was `fitted` with all parameters free; and the `advice` on
    what would make it observable."""
    rig: Rig
    """The calibrated rig."""
    predictions: dict[str, Prediction] = field(default_factory=dict)
    """By estimator, the ATE in metres with the calibrated rig: `real` on the log, and `twin`, a
    list with a value for each seed of the simulated twin."""
    notes: list[str] = field(default_factory=list)
    """Sentences on what the user should know about the fit."""
    folder: Path | None = None
    """The folder that was written, if any."""

    def summary(self) -> dict[str, Any]:
        """Return the content of `calibration.json`: `format`, `parameters`, `notes`, and the
        `predictions` under the key `ate_m`."""
        return {
            "format": FORMAT,
            "parameters": {
                name: {key: value for key, value in found._asdict().items() if value != ""}
                | {"changed": found.changed}
                for name, found in self.parameters.items()
            },
            "ate_m": {name: one._asdict() for name, one in self.predictions.items()},
            "notes": self.notes,
        }

    def as_json(self) -> str:
        return json.dumps(self.summary(), indent=2, allow_nan=False)


def rounded(findings: Findings) -> dict[tuple[str, str], Finding]:
    """So that the rig file and the figures agree to the last digit."""
    return {
        name: found._replace(value=float(f"{found.value:.{_DIGITS}g}")) if found.changed else found
        for name, found in findings.items()
    }


def by_name(findings: Findings, rig: Rig) -> dict[str, Finding]:
    def name(sensor: str, key: str) -> str:
        if sensor not in rig.sensors:
            return f"{TRUTH}.{key}"
        return f"{'rig' if _is_rig_key(rig, sensor, key) else 'twin'}.{sensor}.{key}"

    order = [*rig.sensors, TRUTH]
    pairs = sorted(findings.items(), key=lambda pair: order.index(pair[0][0]))
    return {name(*key): found for key, found in pairs}


def rig_keys(fit: Fit, rig: Rig, given: SensorTables) -> SensorTables:
    """The keys that the user has `given`, and all that were sought, whether or not they changed. So
    the file means the same over any reader's rig."""
    tables: SensorTables = {name: keys for name, keys in given.items() if name in rig.sensors}
    for (name, key), found in fit.findings.items():
        if name in rig.sensors and _is_rig_key(rig, name, key):
            sensor, value = rig.sensors[name], found.value
            own = {"kind": sensor.model_dump()["kind"], "time_offset_s": sensor.time_offset_s}
            if isinstance(sensor, Odometer) and with_noise(sensor) is not sensor:
                # Once any noise is stated, the typical errors no longer stand in for the rest.
                typical = with_noise(sensor).model_dump()
                own |= {k: v for k, v in typical.items() if "_sigma" in k}
            table = tables[name] = merged(own, tables.get(name, {}))
            if isinstance(sensor, LandmarkSensor) and key == "range_measures":
                apply_override(table, key, "depth" if value else "distance")
            else:
                apply_override(table, key, value)
    for (name, key), sigma in fit.narrowed.items():
        if isinstance(sensor := rig.sensors[name], Odometer):
            tables[name][key] = min(float(f"{sigma:.2g}"), getattr(with_noise(sensor), key))
    return tables


def rig_text(sensors: SensorTables, findings: Findings, logs: Sequence[str]) -> str:
    table: dict[str, Any] = {"format": RIG_FORMAT}
    table |= {"description": f"Calibrated on {', '.join(logs)}", "sensors": sensors}
    for (name, key), found in findings.items():
        if name == TRUTH and name not in sensors:
            apply_override(table, f"{TRUTH}.{key}", found.value)
    return tomli_w.dumps(table)


def _is_rig_key(rig: Rig, sensor: str, key: str) -> bool:
    return key.partition(".")[0] in type(rig.sensors[sensor]).model_fields
