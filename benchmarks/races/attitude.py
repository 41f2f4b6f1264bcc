"""`fusion` on a hand-held IMU with a magnetometer, from the BROAD data set, against VQF."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

import driftlab
from benchmarks import peers
from benchmarks.measure import DATA, Row, agreement
from driftcore.arrays import Floats
from hardware.logs.formats import open_log


def rows() -> Iterator[Row]:
    if not (trial := DATA / "broad-02").exists():
        return
    with open_log(trial / "imu.csv", {}, "the race") as source:
        rig, readings = source.rig, list(source.readings())
    samples = [reading for reading in readings if isinstance(reading, driftlab.Imu)]
    fields = [reading for reading in readings if isinstance(reading, driftlab.MagneticField)]
    times = np.array([sample.time for sample in samples])
    theirs = peers.ask(
        "vqf_attitude.py",
        period_s=np.median(np.diff(times)),
        rates=[sample.rate for sample in samples],
        forces=[sample.force for sample in samples],
        fields=[field.field for field in fields],
    )

    fusion, quaternions = driftlab.make_estimator("fusion", rig), []
    began = time.thread_time()
    for sample, field in zip(samples, fields, strict=True):
        fusion.update(sample)
        fusion.update(field)
        attitude = fusion.estimate().attitude
        assert attitude is not None
        quaternions.append(attitude.quaternion)
    seconds = time.thread_time() - began

    truth = np.loadtxt(trial / "reference" / "truth.txt", delimiter=",")
    known = np.searchsorted(times, truth[:, 0] - 1e-6)
    our_error, their_error = (
        _rms_deg(np.array(found)[known], truth[:, 4:])
        for found in (quaternions, theirs["quaternions"])
    )
    yield Row(
        "attitude, BROAD 02, mean of a sample of IMU and magnetometer, against VQF",
        1e3 * seconds / len(samples),
        1e3 * float(theirs["seconds"]) / len(samples),
        "ms",
        check=f"{agreement('RMS error', our_error, 2, 'deg')}, "
        f"{agreement('theirs', their_error, 2, 'deg')}",
    )


def _rms_deg(found: Floats, truth: Floats) -> float:
    errors = Rotation.from_quat(truth) * Rotation.from_quat(found).inv()
    return float(np.degrees(np.sqrt(np.mean(errors.magnitude() ** 2))))
