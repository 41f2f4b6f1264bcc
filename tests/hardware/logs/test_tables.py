import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import driftlab
from driftcore.sensors import TYPICAL_ODOMETER
from hardware.logs.formats import open_log

G, DEG = 9.80665, math.pi / 180


@pytest.fixture
def read(write):
    def readings(text, name="log.csv", **options):
        return list(open_log(write(name, text), options, "test").readings())

    return readings


@pytest.mark.parametrize(
    ("header", "time", "rate", "force"),
    [
        ("t,gx,gy,gz,ax,ay,az", 1, 1, 1),
        ("time_ms,gyro_x_dps,gyro_y_dps,gyro_z_dps,acc_x_g,acc_y_g,acc_z_g", 1e-3, DEG, G),
        ("millis,gyroX,gyroY,gyroZ,accX,accY,accZ", 1e-3, 1, 1),
        (
            "Time (s),Gyroscope X (°/s),Gyroscope Y (deg/s),Gyroscope Z (degrees/sec),"
            "Accelerometer X (g),Accelerometer Y (g),Accelerometer Z (g)",
            *(1, DEG, G),
        ),
        (
            "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1],"
            "a_RS_S_x [m s^-2],a_RS_S_y [m s^-2],a_RS_S_z [m s^-2]",
            *(1e-9, 1, 1),
        ),
        ("t [µs],wx_rad_s,wy_rad_s,wz_rad_s,ax_m_s2,ay [m/s²],az (m/s^2)", 1e-6, 1, 1),
        ("Run 7, lab\nTime,Gyro,,,Accel,,\n,x,y,z,x,y,z", 1, 1, 1),
        ("time,gx,gy,gz,ax,ay,az\n(ms),(deg/s),(deg/s),(deg/s),(g),(g),(g)", 1e-3, DEG, G),
    ],
)
@pytest.mark.parametrize("separator", ",;\t")
def test_imu_headers_and_their_units(read, header, time, rate, force, separator):
    text = f"{header}\n0.5,1,2,3,4,5,6\n0.6,1,2,3,4,5,6\n".replace(",", separator)
    first, _ = read(text)
    assert first.time == pytest.approx(0.5 * time)
    assert [*first.rate / rate, *first.force / force] == pytest.approx([1, 2, 3, 4, 5, 6])


def test_text_columns_dates_and_the_header_stamp_of_rostopic(read):
    rates = ",".join(f"field.angular_velocity.{axis}" for axis in "xyz")
    rows = [f"17000000{k}9000000000,17000000{k}1000000000,imu link,1,2,3" for k in "0"]
    (sample,) = read(
        "\n".join([f"%time,field.header.stamp,field.header.frame_id,{rates}", *rows, ""])
    )
    assert sample.time == 1700000001
    first, _ = read("timestamp,note,heading\n2023-11-14T22:13:20.5Z,go,1\n2023-11-14 22:13:21,,2\n")
    assert (first.time, first.heading) == (1700000000.5, 1)


def test_odometry_as_poses_and_as_velocities_gives_one_quarter_circle(write):
    times = np.linspace(0, 1, 11)
    poses = np.c_[times, 100 * np.sin(times * math.pi / 2), 100 - 100 * np.cos(times * math.pi / 2)]
    np.savetxt(
        "odometry.csv", np.c_[poses, 90 * times], delimiter=",", header="t,x_cm,y_cm,theta_deg"
    )
    write(
        "speeds.tsv",
        "t\tv\tomega\n" + "".join(f"{t}\t{math.pi / 2}\t{math.pi / 2}\n" for t in times),
    )
    for name in "odometry.csv", "speeds.tsv":
        end = driftlab.replay(name, "dead-reckoning").tracks["dead-reckoning"].poses[-1]
        assert end == pytest.approx([1, 1, math.pi / 2])


def test_rows_of_one_stamp_are_a_frame_and_an_empty_row_saw_nothing(read):
    frames = read("t,id,range_mm,bearing_deg\n1,7,2000,90\n1,,3000,0\n2,,,\n3,8,1000,0\n")
    assert [frame.ids.tolist() for frame in frames] == [[7, driftlab.UNNAMED], [], [8]]
    assert (frames[0].ranges.tolist(), frames[0].bearings[0]) == ([2, 3], math.pi / 2)
    assert type(read("t,range,angle\n1,2,0\n", "white_lines.csv")[0]) is driftlab.LineScan


def test_one_wide_table_may_hold_several_sensors_at_their_own_rates(read):
    readings = read("t,gx,gy,gz,v,w,compass_deg\n1,0,0,1,1,0,\n1.1,0,0,1,,,90\n1.2,0,0,1,1,0,\n")
    counts = [sum(r.sensor == name for r in readings) for name in ("imu", "odometry", "compass")]
    assert counts == [3, 2, 1]


@pytest.mark.parametrize(
    ("text", "times", "warning"),
    [
        ("header.stamp.sec,header.stamp.nanosec,heading\n5,500000000,1\n", [5.5], ""),
        ("Date,Time,heading\n2024-05-01,01:00:02.5,1\n", [3602.5], ""),
        ("t,heading\n#DIV/0!,1\n1,1\n#N/A,1\n2,#VALUE!\n3,1\n", [1, 3], "skipped 2 rows"),
        ("t,id,range,bearing\n1,1,2,\n2,1,2,0\n", [2], "skipped 1 row"),
        ("t,x,y,yaw\n1,0,0,90\n", [1], "as degrees"),
        ("t,x,y,yaw\n1,0,0,88\n1.1,0,0,89\n", [1, 1.1], "as degrees"),
        ("t,x,y,yaw\n1,0,0,88\n1.1,0,0,88.1\n", [1, 1.1], "as radians"),
        ("t,heading,compass\n1,1,2\n", [1], "columns.heading=3"),
    ],
)
def test_awkward_stamps_cells_and_angles(read, caplog, text, times, warning):
    assert [reading.time for reading in read(text)] == times
    assert warning in caplog.text


def test_columns_and_units_can_be_declared(read):
    options = {"columns": {"time": 2, "heading": "Kurs"}, "units": {"time": "ms", "heading": -DEG}}
    (reading,) = read("Kurs;Zeit\n90,0;1500\n", **options)
    assert (reading.time, reading.heading) == pytest.approx((1.5, -math.pi / 2))


def test_blobs_of_several_cameras_through_a_rig_file(write):
    write("blobs.csv", "t,camera,x,y,area\n1,door,10,20,5\n1,top,30,40,6\n1,top,50,60,7\n")
    camera = '{ kind = "fixed-camera", size_px = [640, 480], focal_px = 500 }'
    rig = f"""
        devices.log = {{ kind = "table", path = "blobs.csv" }}
        sensors = {{ door = {camera}, top = {camera} }}
    """
    door, top = open_log(write("rig.toml", rig), {}, "test").readings()
    assert (door.pixels.tolist(), top.areas.tolist()) == ([[10, 20]], [6, 7])


@pytest.mark.parametrize("header", ["t,gx,gy,gz", "t,gx_dps,gy_dps,gz_dps"])
def test_a_unit_in_the_rig_and_in_the_header_counts_once(write, header):
    write("imu.csv", f"{header}\n0,0,0,90\n0.1,0,0,90\n")
    rig = 'devices.log = { kind = "table", path = "imu.csv" }\nsensors.imu.gyro_unit = "deg/s"'
    assert next(open_log(write("rig.toml", rig), {}, "test").readings()).rate[2] == math.pi / 2


def test_wrong_units_are_warned_of(cli, write):
    rows = "".join(f"{k / 100},0,0,90,0,0,1,{k}\n" for k in range(99))
    err = cli("inspect", write("imu.csv", "t,gx,gy,gz,ax,ay,az,heading\n" + rows)).err
    assert [word in err for word in ('gyro_unit = "deg/s"', 'accel_unit = "g"', "as degrees")] == [
        True
    ] * 3
    assert "too fast for metres" in cli("inspect", write("o.csv", "t,v,w\n0,300,0\n1,300,0\n")).out


def test_a_folder_of_tables_maps_as_well_as_the_simulator_that_filled_it(write):
    robot = driftlab.simulate("slam-loop", overrides={"duration_s": 1000})
    pose, wheels, marks = driftlab.Pose(), ["t,x,y,yaw"], ["t,id,range,bearing"]
    for r in robot.readings():
        if r.sensor == "odometry":
            wheels.append(",".join(map(str, (r.time, *(pose := pose.compose(r.motion))))))
        else:
            marks += [
                f"{r.time},{i},{d},{b}" for i, d, b in zip(r.ids, r.ranges, r.bearings, strict=True)
            ]
    path = robot.truth().trajectory
    write("run/odometry.csv", "\n".join(wheels))
    write("run/landmarks.csv", "\n".join(marks))
    write("run/battery.csv", "t,volts\n1,12\n")
    heads = "t,true_x,true_y,true_yaw"
    np.savetxt("run/mocap.csv", np.c_[path.times, path.poses], delimiter=",", header=heads)
    metrics = driftlab.replay("run", "ekf-slam").metrics
    keys = {"duration_s": 1000, "rig.odometry": TYPICAL_ODOMETER.model_dump()}
    for name, simulated in driftlab.run(
        "slam-loop", estimators="ekf-slam", overrides=keys
    ).metrics.items():
        assert metrics[name]["ate_m"] == pytest.approx(simulated["ate_m"], rel=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n2,3,4\n", ["columns.time"]),
        ("t,volts\n1,12\n", ["volts", "source.columns."]),
        ("t,u,v\n1,12,4\n", ["blobs", "rig file"]),
        ("t,heading (grad)\n1,2\n", ["'grad'", "units.heading"]),
        ("t,gx,gy,gz\n10,0,0,0\n20,0,0,0\n", ["10 apart", "units.time=ms"]),
        ("t,v,w\n1,0,0\n2,fast,0\n3,0,0\n", ["line 3", "'fast'"]),
        ("t,v,w\n1,0,0\n2,0\n3,0,0\n", ["line 3", "2 values"]),
        ("t,id,range,bearing\n1,1.5,1,1\n", ["line 2", "whole number"]),
        ("t,id,range,bearing\n100,1,1,1\n200,1,1,1\n", ["100 apart"]),
        ("t,range\n1,1\n", ["columns.bearing"]),
        ("t,sensor,gx,gy,gz\n1,a,0,0,0\n1,b,0,0,0\n", ["several sensors", "rig file"]),
        ("", ["no rows"]),
    ],
)
def test_what_is_unclear_is_refused(cli, write, text, words):
    assert cli("inspect", write("log.csv", text)).is_refusal("log.csv", *words)


def test_an_estimator_that_does_not_suit_the_log_is_refused_with_those_that_do(cli, write):
    file = write("log.csv", "t,gx,gy,gz\n1,0,0,0\n")
    assert cli("replay", file, "--estimator", "ekf-slam").is_refusal("needs odometry", "gyro-only")


def test_the_repoimu_table_as_it_is_saved(data):
    file = data("repoimu/TStick_Test08_Trial1.csv")
    result = driftlab.replay(file, "gyro-only")
    assert len(result.tracks["gyro-only"].times) == 9000
    # Its bias adds up over the 90 s, so the turns of each 0.2 s are compared with Vicon's.
    paths = result.tracks["gyro-only"].quaternions, result.truth.trajectory.quaternions
    ours, true = ((r[:-20].inv() * r[20:]).as_rotvec() for r in map(Rotation.from_quat, paths))
    assert np.linalg.norm(ours - true) < 0.2 * np.linalg.norm(true)
