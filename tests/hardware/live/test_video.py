import time

import cv2
import numpy as np
import pytest

import driftlab
from hardware.logs.formats import open_log
from tests.support.live import RIG, Board, OpenCapture, same_estimates

CAMERA = "[sensors.camera]\nsize_px = [64, 48]\nfocal_px = 50\n"


def save_video(frames, rate=20):
    writer = cv2.VideoWriter(
        "film.avi", cv2.VideoWriter.fourcc(*"MJPG"), rate, frames[0].shape[1::-1]
    )
    for frame in frames:
        writer.write(frame)
    writer.release()


class BufferingDriver(OpenCapture):
    """A camera at 50 Hz whose driver keeps the four oldest frames that nobody has taken."""

    def __init__(self, *, has_stamps):
        self.has_stamps, self.began = has_stamps, time.monotonic()
        self.buffer, self.made, self.held = [], 0, 0

    def grab(self):
        while True:
            while self.made < (time.monotonic() - self.began) * 50:
                self.buffer += [self.made] * (len(self.buffer) < 4)
                self.made += 1
            if self.buffer:
                self.held = self.buffer.pop(0)
                return True
            time.sleep(0.001)

    def retrieve(self):
        return True, np.full((48, 64, 3), (self.held // 256, self.held % 256, 0), np.uint8)

    def get(self, key):
        return 1e3 * (self.began + self.held / 50) if self.has_stamps else 0


@pytest.mark.parametrize("has_stamps", [True, False])
def test_a_slow_consumer_gets_the_newest_frame_stamped_at_capture(write, monkeypatch, has_stamps):
    driver = BufferingDriver(has_stamps=has_stamps)
    monkeypatch.setattr(cv2, "VideoCapture", lambda place: driver)
    rig = f'devices.eye = {{ kind = "camera", path = 0 }}\n{CAMERA}time_offset_s = -0.25'
    seen = []
    with driftlab.connect(write("rig.toml", rig)) as robot:
        for _ in range(7):
            time.sleep(0.2)
            newest, frame = driver.made, next(robot.readings())
            seen.append(
                (256 * int(frame.pixels[0, 0, 0]) + int(frame.pixels[0, 0, 1]), newest, frame.time)
            )
    numbers, newest, times = np.transpose(seen)
    assert numbers[0] >= 4
    assert np.median(newest - numbers) <= 2
    captured = time.time() - time.monotonic() + driver.began + numbers / 50
    assert np.median(times - captured) == pytest.approx(-0.25, abs=0.002 if has_stamps else 0.02)
    assert "passed over for newer ones" in robot.notes()[0]


def test_a_camera_that_cannot_be_opened_is_exit_3(cli, write):
    rig = write("rig.toml", f'devices.eye = {{ kind = "camera", path = "./none" }}\n{CAMERA}')
    assert cli("inspect", rig).status == 3


def test_a_video_and_a_table_are_one_log(write):
    robot = driftlab.simulate("imu-curve", overrides={"duration_s": 3})
    readings, camera = list(robot.readings()), robot.rig.sensors["camera"]
    frames = [r for r in readings if r.sensor == "camera"]
    save_video([frame.pixels for frame in frames], 1 / (frames[1].time - frames[0].time))
    rows = [[r.time, *r.rate + 0.03, *r.force] for r in readings if r.sensor == "imu"]
    np.savetxt("imu.csv", rows, delimiter=",", header="t,gx,gy,gz,ax,ay,az")
    rig = f"""
        devices.log = {{ kind = "table", path = "imu.csv", sensors = ["imu"] }}
        devices.film = {{ kind = "video", path = "film.avi", start_s = {frames[0].time} }}
        sensors.imu = {{}}
        [sensors.camera]
        size_px = [640, 480]
        focal_px = {camera.focal_px[0]}
        distortion = [-0.12, 0.03]
    """
    times = [
        r.time for r in open_log(write("rig.toml", rig), {}, "").readings() if r.sensor != "imu"
    ]
    assert times == pytest.approx([frame.time for frame in frames], abs=1e-3)
    path = robot.truth().trajectory
    np.savetxt("truth.tum", np.c_[path.times, path.positions, path.quaternions])
    metrics = driftlab.replay("rig.toml", "gyro-vision", truth="truth.tum").metrics
    assert (
        metrics["gyro-vision"]["attitude_rmse_deg"] < metrics["gyro-only"]["attitude_rmse_deg"] / 2
    )


def test_a_file_that_is_no_video_is_refused(cli, write):
    write("film.avi", "hello")
    rig = write("rig.toml", f'devices.eye = {{ kind = "video", path = "film.avi" }}\n{CAMERA}')
    assert cli("inspect", rig).is_refusal("film.avi", "not a video")


def test_a_serial_link_and_a_camera_merge_in_time_order_on_the_hosts_clock(write):
    save_video([np.full((48, 64, 3), k, np.uint8) for k in range(200)])
    film = '[devices.eye]\nkind = "video"\npath = "film.avi"\nsensors = ["camera"]\n'
    write("rig.toml", RIG + film + CAMERA)
    board, keys = Board(), {"duration_s": 1.5}
    run = driftlab.replay("rig.toml", "dead-reckoning", overrides=keys)
    board.unplug()
    readings = list(open_log(run.folder, {}, "").readings())
    for sensor in "odometry", "camera":
        times = [reading.time for reading in readings if reading.sensor == sensor]
        assert len(times) > 10
        assert abs(times[-1] - time.time()) < 60
    assert sorted(readings, key=lambda reading: reading.time) == readings
    assert same_estimates(run, driftlab.replay(run.folder))
