"""An estimator's health with its reason, from the innovations that it has reported lately."""

from typing import NamedTuple

import numpy as np

from driftcore.arrays import Floats
from driftcore.interfaces.estimate import Health
from driftlab.display.viewer.past.moment import Moment
from driftlab.display.viewer.past.record import Past
from driftlab.display.viewer.past.tables import ACCEPTED, NIS, SENSOR, TIME

# Each word of the legend, with what it means.
MEANINGS = {
    "tracking": "its readings agree with the pose and its covariance",
    "unchecked": "it has tested no reading, so it cannot know if it is wrong",
    "degenerate": "a direction is not measured, and relies on odometry or the gyro",
    "ambiguous": "several poses fit, and it shows one of them",
    "lost": "the readings contradict it, or it has found no pose yet",
    "failed": "it raised an error and was stopped; see the terminal",
}
# These are chosen.
_LATELY_S = 2.0  # A reason speaks of the innovations of so many seconds.
_NOTED_SHARE = 0.25  # Short of a loss, a sensor is named if more than this share was rejected.


class Diagnosis(NamedTuple):
    word: str
    reason: str


def diagnose(past: Past, moment: Moment, index: int) -> Diagnosis:
    belief, table = moment.estimators[index], past.innovations[index]
    if belief.has_failed:
        return Diagnosis("failed", "it raised an error, and was stopped")
    if belief.estimate is None:
        return Diagnosis("", "it has no estimate yet")
    if not past.setting.has_health:
        return Diagnosis("", "this folder keeps no health")
    health, so_far = belief.estimate.health, table.between(until=moment.time)
    lately = table.between(moment.time - _LATELY_S, moment.time)
    if health == Health.AMBIGUOUS:
        return Diagnosis(health, "several poses fit the readings")
    if health == Health.TRACKING and not len(so_far):
        return Diagnosis("unchecked", "it has tested no reading")
    if rejections := _worst_sensor(past, lately, 0 if health == Health.LOST else _NOTED_SHARE):
        return Diagnosis(health, rejections)
    if not len(so_far):
        reason = "it has found no pose yet" if health == Health.LOST else "it has no usable reading"
        return Diagnosis(health, reason)
    if not len(lately):
        return Diagnosis(health, f"no reading tested for {moment.time - so_far[-1, TIME]:.0f} s")
    if health == Health.LOST:
        return Diagnosis(health, "it has not confirmed a pose on its map")
    if health == Health.DEGENERATE:
        return Diagnosis(health, "its readings do not measure every direction")
    used = lately[lately[:, ACCEPTED] > 0, NIS]
    sized = used[np.isfinite(used)]
    fit = f", NIS {sized.mean():.1f}" if len(sized) else ""
    return Diagnosis(health, f"accepted {len(used)} of the last {len(lately)}{fit}")


def _worst_sensor(past: Past, rows: Floats, least_share: float) -> str | None:
    if not len(rows):
        return None
    sensors = rows[:, SENSOR].astype(int)
    counts, rejected = np.bincount(sensors), np.bincount(sensors, 1 - rows[:, ACCEPTED])
    worst = int(np.argmax(rejected / counts.clip(1)))
    if rejected[worst] <= least_share * counts[worst]:
        return None
    return f"{past.sensors[worst]}: rejected {rejected[worst]:.0f} of the last {counts[worst]}"
