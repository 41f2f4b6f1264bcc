"""IMU and magnetometer samples, made up or recorded, and the attitudes found from them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.sensors import GRAVITY, MagneticField, Magnetometer
from estimators.fusion.attitude import AttitudeFusion

EARTH_UT = np.array([0.0, 20.0, -45.0])


class Samples(NamedTuple):
    times: np.ndarray
    rates: np.ndarray
    forces: np.ndarray
    fields: np.ndarray | None
    rows: np.ndarray
    """The samples that have a truth."""
    truth: Rotation

    def between(self, begin, end):
        """(n, 1) one within those times, and zero outside."""
        return ((begin <= self.times) & (self.times < end))[:, None]

    def part(self, begin, end):
        first, last = np.searchsorted(self.times, [begin, end])
        kept = (first <= self.rows) & (self.rows < last)
        return Samples(
            *(a[first:last] for a in self[:4]), self.rows[kept] - first, self.truth[kept]
        )


def made_up(angles, duration, seed=0, acceleration=lambda t: (0, 0, 0), hz=50, accel_bias=0.03):
    """Means over each period, with the default rig's errors but for the accelerometer's bias.
    `angles` gives the yaw, pitch and roll at some times, and `acceleration` that in world axes."""
    rng, times = np.random.default_rng(seed), np.arange(int(duration * hz)) / hz

    def columns(function, at):
        return np.column_stack(np.broadcast_arrays(at, *function(at))[1:])

    before, midway, truth = (
        Rotation.from_euler("ZYX", columns(angles, times - share / hz)) for share in (1, 0.5, 0)
    )

    def errors(bias, walk, noise):
        steps, white = rng.normal(size=(2, len(times), 3))
        return rng.normal(0, bias, 3) + walk * steps.cumsum(0) / hz**0.5 + noise * hz**0.5 * white

    rates = (before.inv() * truth).as_rotvec() * hz * rng.normal(1, 0.005, 3)
    rates += np.radians(errors(3, 0.002, 0.02))
    forces = midway.inv().apply(columns(acceleration, times - 0.5 / hz) + np.array([0, 0, GRAVITY]))
    fields = truth.inv().apply(EARTH_UT) + rng.normal(0, 0.7, rates.shape)
    rows = np.arange(0, len(times), hz // 5)
    return Samples(
        times, rates, forces + errors(accel_bias, 0.002, 0.004), fields, rows, truth[rows]
    )


def broad(folder):
    """A BROAD trial."""
    table = np.loadtxt(folder / "imu.csv", delimiter=",", skiprows=1)
    truth = np.loadtxt(folder / "reference" / "truth.txt", delimiter=",")
    rows = np.searchsorted(table[:, 0], truth[:, 0] - 1e-6)
    return Samples(table[:, 0], *np.hsplit(table[:, 1:], 3), rows, Rotation.from_quat(truth[:, 4:]))


class Outcome(NamedTuple):
    times: np.ndarray
    errors: Rotation
    """About the world's axes, at the rows with a truth."""
    covariances: np.ndarray | None = None
    healths: np.ndarray | None = None
    fusion: AttitudeFusion | None = None

    @property
    def tilts_deg(self):
        return np.degrees(np.arccos(self.errors.apply([0, 0, 1])[:, 2].clip(-1, 1)))

    @property
    def totals_deg(self):
        return np.degrees(self.errors.magnitude())

    @property
    def squared_sigmas(self):
        errors = self.errors.as_rotvec()
        return np.einsum("ni,nij,nj->n", errors, np.linalg.inv(self.covariances), errors)

    @property
    def learned(self):
        return {name: p.value for name, p in self.fusion.estimate().diagnostics.states.items()}


def fuse(samples, averaged=True, prior=None, extra=lambda row: (), **sensors):
    """`extra` gives more readings to follow a row's."""
    if samples.fields is not None:
        sensors = {"mag": Magnetometer()} | sensors
    rig = driftlab.Rig(sensors={"imu": driftlab.ImuSensor(averaged=averaged)} | sensors)
    fusion, wanted, found = AttitudeFusion(rig, prior or driftlab.Prior()), set(samples.rows), []
    for row, time in enumerate(samples.times.tolist()):
        fusion.update(driftlab.Imu(time, "imu", samples.rates[row], samples.forces[row]))
        if samples.fields is not None:
            fusion.update(MagneticField(time, "mag", samples.fields[row]))
        for reading in extra(row):
            fusion.update(reading)
        if row in wanted:
            found.append(fusion.estimate())
    errors = samples.truth * Rotation.from_quat([e.attitude.quaternion for e in found]).inv()
    covariances = np.array([e.attitude.covariance for e in found])
    healths = np.array([e.health for e in found])
    return Outcome(samples.times[samples.rows], errors, covariances, healths, fusion)


def by_vqf(samples):
    from vqf import VQF

    peer = VQF(np.median(np.diff(samples.times)))
    found = peer.updateBatch(*map(np.ascontiguousarray, samples[1:4]))["quat9D"][samples.rows]
    errors = samples.truth * Rotation.from_quat(found[:, [1, 2, 3, 0]]).inv()
    return Outcome(samples.times[samples.rows], errors)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
