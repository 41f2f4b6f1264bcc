"""Multiple-model adaptive estimation of an odometer's noise, after Magill, "Optimal adaptive
estimation of sampled stochastic processes".

Odometers differ a hundredfold in their turning noise. Fixes and ranges show that noise so faintly
that one filter needs many minutes to learn it, while filters side by side differ in seconds.
"""

import math
from typing import Any

from driftcore import sensors as s
from driftcore.arrays import Floats
from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.interfaces.estimator import Estimator
from driftcore.sensors.rig import Rig
from estimators.core.timeline import Timeline
from estimators.fusion.planar import PlanarFusion
from estimators.models.wheels import with_noise

# These are chosen.
_FACTORS = 1 / 4, 1.0, 1 / 16  # on the typical turning sigmas; the first leads at first
_DECISIVE = math.log(20)  # the log odds by which another filter must lead to take over
_HOPELESS = -60.0  # the log odds at which a filter is dropped; low, since errors are correlated
_FAINT = s.Gnss, s.BeaconSensor, s.CompassSensor, s.Magnetometer


def needs_bank(rig: Rig) -> bool:
    """Whether the rig states no noise for its one odometer, and no sensor shows that sharply."""
    odometers = [with_noise(odometer) for odometer in rig.of_type(s.Odometer).values()]
    others = [sensor for sensor in rig.sensors.values() if not isinstance(sensor, s.Odometer)]
    is_unstated = [o.noise_per_radian for o in odometers] == [s.TYPICAL_ODOMETER.noise_per_radian]
    return is_unstated and bool(others) and all(isinstance(sensor, _FAINT) for sensor in others)


class FilterBank(Estimator):
    def start(self) -> None:
        self._odds = {PlanarFusion(self.rig, self.prior, None, self.rng): 0.0 for _ in _FACTORS}
        for member, factor in zip(self._odds, _FACTORS, strict=True):
            member.wheels.noise.base = math.sqrt(factor), factor
        self._leader = next(iter(self._odds))

    def update(self, reading: s.Reading) -> None:
        for member in self._odds:
            member.update(reading)
        evidence = {member: member.monitor.take_evidence() for member in self._odds}
        if leading := evidence[self._leader]:
            # A filter that has not judged the same measurements keeps its odds against the leader.
            odds = {
                member: self._odds[member] + sum(new if len(new) == len(leading) else leading)
                for member, new in evidence.items()
            }
            best = max(odds, key=odds.__getitem__)
            if odds[best] - odds[self._leader] > _DECISIVE:
                self._leader = best
            relative = {member: value - odds[best] for member, value in odds.items()}
            self._odds = {member: value for member, value in relative.items() if value > _HOPELESS}

    @property
    def timeline(self) -> Timeline[Any]:
        return self._leader.timeline

    def estimate(self) -> Estimate:
        return self._leader.estimate()

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        return self._leader.smoothed_at(times)

    def notes(self) -> list[str]:
        return self._leader.notes()
