"""`fusion`: one estimator for whatever sensors a robot has."""

from driftcore import sensors as s
from driftcore.arrays import Floats
from driftcore.errors import InputError, unknown
from driftcore.interfaces.estimate import Estimate, Smoothed
from driftcore.interfaces.estimator import Estimator, Options
from driftcore.sensors.rig import Rig
from estimators.fusion.aids import LOCATING, has_map, is_absolute
from estimators.fusion.attitude import AttitudeFusion
from estimators.fusion.bank import FilterBank, needs_bank
from estimators.fusion.camera_network import CameraNetwork
from estimators.fusion.planar import PlanarFusion


class FusionOptions(Options):
    without: tuple[str, ...] = ()
    """The names of the sensors to leave out. `--without` adds to this list."""


class Fusion(Estimator):
    """Every sensor that the source has, in one filter, with no configuration."""

    consumes = (
        s.Odometry
        | s.Imu
        | s.Fix
        | s.BeaconRanges
        | s.Sightings
        | s.RangeScan
        | s.LineScan
        | s.Blobs
        | s.Measurement,
    )
    also_consumes = (s.MagneticField, s.Compass, s.Features)
    Options = FusionOptions

    def start(self) -> None:
        for name in self.options.without:
            if name not in self.rig.sensors:
                raise InputError(f"is to go without an {unknown('sensor', name, self.rig.sensors)}")
        sensors = {n: one for n, one in self.rig.sensors.items() if n not in self.options.without}
        self._lacks = {n: lack for n in sensors if (lack := self._lack(n, sensors))}
        rig = Rig(sensors={name: one for name, one in sensors.items() if name not in self._lacks})
        self._filter = self._filter_for(rig)
        self._used = self._filter.sensors_in_use() or list(rig.sensors)
        self._unused = self.rig.sensors.keys() - self._used

    def sensors_in_use(self) -> list[str]:
        return self._used

    def update(self, reading: s.Reading) -> None:
        if reading.sensor not in self._unused:
            self._filter.update(reading)
        else:
            self._filter.timeline.wait(reading.time)

    def estimate(self) -> Estimate:
        return self._filter.estimate()

    def smoothed_at(self, times: Floats) -> Smoothed | None:
        return self._filter.smoothed_at(times)

    def notes(self) -> list[str]:
        unused = [f"{name!r} was not used: it {lack}" for name, lack in self._lacks.items()]
        return unused + self._filter.notes()

    def _filter_for(self, rig: Rig) -> CameraNetwork | PlanarFusion | FilterBank | AttitudeFusion:
        wheels, cameras = len(rig.of_type(s.Odometer)), len(rig.of_type(s.FixedCamera))
        if wheels == 1 and 0 < cameras == len(rig.sensors) - 1:
            # Its smoother also revisits the path from before the cameras were calibrated.
            return CameraNetwork(rig, self.prior)
        if wheels or any(isinstance(sensor, LOCATING) for sensor in rig.sensors.values()):
            planar = FilterBank if needs_bank(rig) else PlanarFusion
            return planar(rig, self.prior, None, self.rng)
        if rig.of_type(s.ImuSensor):
            return AttitudeFusion(rig, self.prior)
        reasons = "; ".join(f"{name!r} {lack}" for name, lack in self._lacks.items())
        wanted = "it needs odometry, an IMU, or a sensor that measures position"
        raise InputError(f"has no sensor that it can use: {reasons or wanted}")

    def _lack(self, name: str, sensors: dict[str, s.Sensor]) -> str | None:
        """What a sensor needs and does not have."""
        sensor, prior = sensors[name], self.prior
        if isinstance(sensor, s.Scanner) and not (sensor.sees_walls or has_map(sensor, prior)):
            return "needs a map of painted lines; name one with --map"
        if issubclass(sensor.gives, s.Measurement) and not isinstance(sensor, s.CustomSensor):
            return f"needs its code; name that as rig.{name}.kind"
        needs_motion = s.BeaconSensor, s.FixedCamera
        if not isinstance(sensor, needs_motion) or is_absolute(name, sensor, prior):
            return None
        if any(
            isinstance(other, (s.Odometer, *LOCATING))
            and (not isinstance(other, needs_motion) or is_absolute(other_name, other, prior))
            for other_name, other in sensors.items()
        ):
            return None
        if isinstance(sensor, s.BeaconSensor):
            return "needs odometry, or a map of its beacons; name one with --map"
        return "needs odometry, or a calibration; name one as prior.calibration"
