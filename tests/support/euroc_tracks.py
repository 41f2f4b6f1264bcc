"""The 30 s of EuRoC V1_01 that GTSAM's examples carry: IMU rows and normalized feature tracks."""

import csv
import itertools

import numpy as np

import driftlab
from hardware.logs import euroc
from hardware.logs.sequences import SequenceOptions


class EurocTracks(driftlab.Source):
    """The rig is that of the data set's own reader, and the tracks go back through its lens."""

    def __init__(self, folder):
        sensors = dict(euroc.open_sequence(folder, SequenceOptions(span="all")).rig.sensors)
        sensors["camera"] = sensors["camera"].model_copy(update={"output": "features"})
        super().__init__(driftlab.Rig(sensors=sensors))
        with (folder / "eqvio_processed_30s.csv").open() as file:
            self.rows = [row for row in csv.DictReader(file) if row["row_type"] != "meta"]

    def raw_readings(self):
        def key(row):
            return float(row["t_abs"]), row["row_type"]

        for (time, kind), group in itertools.groupby(sorted(self.rows, key=key), key):
            rows = list(group)
            if kind == "imu":
                values = [float(rows[0][name]) for name in ("gx", "gy", "gz", "ax", "ay", "az")]
                yield driftlab.Imu(time, "imu", values[:3], values[3:])
            else:
                rays = np.array([(row["u_norm"], row["v_norm"]) for row in rows], float)
                ids = [int(row["landmark_id"]) for row in rows]
                yield driftlab.Features(
                    time, "camera", ids, self.rig.sensors["camera"].pixels(rays)
                )
