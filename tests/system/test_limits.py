"""Each stated limit, in a process whose memory and processor time are capped."""

import bz2
import functools
import gzip
import io
import itertools
import re
import resource
import sqlite3
import struct
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

import lz4.frame
import numpy as np
import pytest
import zstandard
from mcap.writer import Writer

import driftlab
from driftcore import bounds
from driftcore.io.tables import read_table
from driftlab.batch.calibration import drives
from hardware import unpacking
from hardware.recording import arrays
from tests.support import ROOT
from tests.support.bags import header, imu, odometry, write_bag
from tests.support.samples import SAMPLES

REPLAY = "--estimator", "dead-reckoning"
SHORT = "--set", "limits=[]", "--set", "duration_s=0.1"


def capped(*words, gigabytes=1.0, seconds=20):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (int(gigabytes * 2**30),) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (seconds,) * 2)

    line = [sys.executable, ROOT / "run_scenario.py", *map(str, words)]
    return subprocess.run(line, preexec_fn=cap, capture_output=True, text=True, check=False)


def assert_refused(done, limit, status=2):
    assert (done.returncode, len(done.stderr.splitlines())) == (status, 1), done.stderr
    assert f"limit of {limit}" in done.stderr


def saved(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def landmarks(count):
    rows = (f"{{id={k},x_m={k % 99 + 1},y_m={k // 99}}},\n" for k in range(count))
    return f"[{''.join(rows)}]"


def slam_with(keys):
    return saved(
        "s.toml", f'estimators=["ekf-slam"]\n{keys}\n[sensors.odometry]\n[sensors.landmarks]'
    )


def as_map(name, content):
    text = f"image: {saved(name, content)}\nresolution: 1\norigin: [0, 0, 0]"
    return "laser-office", "--map", saved("map.yaml", text)


def png_of(width, height):
    def chunk(kind, body):
        return (
            struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        )

    head = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT", zlib.compress(bytes(9999)))


def aliases():
    levels = (f"k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 10)}]" for n in range(1, 12))
    return "k0: &k0 [1]\n" + "\n".join(levels)


def zstd_zeros(mebibytes):
    """With no size in its header, so that only unpacking it tells."""
    packer = zstandard.ZstdCompressor(write_content_size=False)
    return packer.compress(bytes(2**20)) * mebibytes


def zstd_claiming(size):
    return unpacking.ZSTD_MARK + b"\xe0" + struct.pack("<Q", size) + b"\x01\0\0"


def bag_with_a_huge_message():
    folder = write_bag([odometry(0), odometry(1)], "bag")
    with sqlite3.connect(next(folder.glob("*.db3"))) as database:
        database.execute("UPDATE messages SET data = ?", [zstd_zeros(4096)])
    return folder


def recording_with_a_huge_prior():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        stated = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
        with archive.open("start.npy", "w") as file:
            np.lib.format.write_array_header_1_0(file, stated)
    with Path("r.mcap").open("wb") as file:
        writer = Writer(file)
        writer.start("ros2", "driftlab")
        writer.add_attachment(0, 0, "prior.npz", "", content.getvalue())
        rig = '{"sensors": {"odometry": {"kind": "odometry"}}}'
        writer.add_metadata("driftlab", {"format": "1", "scenario": "{}", "rig": rig})
        writer.finish()
    return "r.mcap"


def setting(scenario, key):
    return lambda: (scenario, "--set", key)


def table(content, name="odometry.csv"):
    return "replay", saved(name, content), *REPLAY


HEAD = b"time,x,y,yaw\n0,0,0,0\n1,0,0,0\n"
PAST = {
    "duration": (setting("slam-loop", "duration_s=1000001"), "1,000,000"),
    "rate": (setting("slam-loop", "sensors.odometry.rate_hz=10001"), "10,000"),
    "readings": (setting("imu-curve", "duration_s=900000"), "20,000,000"),
    "particles": (setting("msl-track", "estimators.mcl.particles=1000001"), "1,000,000"),
    "beams": (setting("laser-office", "sensors.laser.beams=100001"), "100,000"),
    "movers": (setting("laser-office", "movers=[{count=1000},{}]"), "1,000"),
    "camera": (setting("imu-curve", "sensors.camera.size_px=[8193,480]"), "8,192"),
    "odometry's noise": (
        setting("room-cameras", "rig.odometry.noise_per_second.turn_rad=101"),
        "100",
    ),
    "noise in degrees": (
        setting("room-cameras", "sensors.odometry.noise_per_second.turn_deg=1e4"),
        "100, but is 174.53292519943295 when written as turn_rad",
    ),
    "real noise": (setting("room-cameras", "sensors.odometry.noise_scale=1001"), "1,000"),
    "scale's error": (setting("imu-curve", "rig.imu.gyro_scale_sigma=101"), "100"),
    "drawn map": (setting("laser-office", "prior.map_resolution_m=0.001"), "64,000,000"),
    "outline": (setting("msl-track", "world.lines=[{points_m=[[0,0],[1e9,0]]}]"), "10,000,000"),
    "map of lines": (setting("msl-track", "world.lines=[{points_m=[[0,0],[1e3,1e3]]}]"), "128,"),
    "world's landmarks": (lambda: [slam_with(f"world.landmarks={landmarks(100_001)}")], "100,000"),
    "mapped landmarks": (lambda: [slam_with(f"prior.landmarks={landmarks(5001)}")], "5,000"),
    "nested lists": (lambda: [saved("s.toml", "a = " + "[" * 10**5 + "]" * 10**5)], "32"),
    "nested keys": (lambda: [saved("s.toml", "a." * 10**5 + "a = 1")], "32"),
    "settings": (lambda: [saved("s.toml", gzip.compress(b"\n" * 2**20) * 17)], "16 MiB"),
    "nested YAML": (lambda: ("laser-office", "--map", saved("m.yaml", "[\n" * 10**5)), "32"),
    "aliases": (lambda: ("laser-office", "--map", saved("m.yaml", aliases())), "1,000,000"),
    "PNG": (lambda: as_map("m.png", png_of(30_000, 30_000)), "64,000,000"),
    "PGM": (lambda: as_map("m.pgm", b"P5 8001 8000 255\n\0"), "64,000,000"),
    "line": (lambda: table(HEAD + b"1" * 2 * 10**6), "1,000,000"),
    "columns": (lambda: table(HEAD[:13] + (b"0," * 10**4 + b"0\n") * 3), "10,000"),
    "gzip": (lambda: table(gzip.compress(HEAD) + gzip.compress(b"\n" * 2**20) * 1025), "1024 MiB"),
    "bag's message": (lambda: ("replay", bag_with_a_huge_message(), *REPLAY), "256 MiB"),
    "packed bag": (
        lambda: ("replay", saved("b.db3.zstd", zstd_claiming(2**37)), *REPLAY),
        "64 GiB",
    ),
    "recording": (lambda: ("replay", recording_with_a_huge_prior(), *REPLAY), "1 GiB"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PAST)
def test_past_a_limit_is_a_refusal_that_names_it(name):
    words, limit = PAST[name]
    assert_refused(capped(*words()), limit)


@pytest.mark.slow
def test_a_map_that_outgrows_the_limit_stops_only_its_estimator():
    scenario = slam_with(f"world.landmarks={landmarks(5001)}")
    done = capped(scenario, *SHORT, "--set", "sensors.landmarks.max_range_m=500", seconds=90)
    assert_refused(done, "5,000", status=1)
    assert Path("runs/s-seed0/dead-reckoning.tum").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        setting("msl-track", "estimators={mcl={particles=1000000,adaptive=false}}"),
        setting("laser-office", "sensors.laser.beams=100000"),
        setting("laser-office", "movers=[{count=1000}]"),
        setting("laser-office", "sensors.odometry.rate_hz=10000"),
        setting("laser-office", "sensors.laser.latency_s=1e12"),
        lambda: [slam_with(f"prior.landmarks={landmarks(5000)}")],
        lambda: [slam_with(f"world.landmarks={landmarks(100_000)}")],
    ],
)
def test_at_a_limit_it_runs(words):
    done = capped(*words(), *SHORT, gigabytes=2, seconds=90)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", ["CARMEN", "NMEA", "g2o"])
def test_a_log_of_too_many_records_is_refused(name, monkeypatch):
    monkeypatch.setattr("driftcore.io.text.MAX_RECORDS", 10)
    with pytest.raises(driftlab.InputError, match="limit of 10 "):
        SAMPLES[name].read(SAMPLES[name].save("saved"))


def test_one_long_word_counts_for_every_row_of_its_table(monkeypatch):
    monkeypatch.setattr("driftcore.io.tables.MAX_TABLE_BYTES", 2**20)
    rows = "t,v,w,remark\n" + "".join(f"{k},1,0,ok\n" for k in range(2000))
    assert len(read_table(Path(saved("a.csv", rows)), with_text=True)) == 2000
    with pytest.raises(driftlab.InputError, match="limit of 1 MiB"):
        read_table(Path(saved("a.csv", rows.replace("ok", "long" * 50, 1))), with_text=True)


@pytest.mark.parametrize("compression", ["bz2", "lz4", "zstd"])
def test_a_chunk_is_unpacked_up_to_the_limit_and_no_further(compression, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_CHUNK_BYTES", 2**20)
    pack = {"bz2": bz2, "lz4": lz4.frame, "zstd": zstandard}[compression].compress
    unpack = functools.partial(unpacking.unpack_chunk, compression)
    assert unpack(pack(bytes(2**20))) == bytes(2**20)
    with pytest.raises(bounds.TooLargeError, match="limit of 1 MiB"):
        unpack(pack(bytes(2**20 + 1)))


def test_a_huge_image_in_a_bag_is_passed_over(caplog):
    keys = {"header": header(0, "eye"), "format": "png", "data": list(png_of(30_000, 30_000))}
    write_bag([imu(0), imu(0.01), (0, "/eye", "sensor_msgs/msg/CompressedImage", keys)])
    lens = "size_px = [640, 480]\nfocal_px = 500"
    rig = f'[devices.bag]\nkind = "bag"\npath = "run.bag"\n[sensors.imu]\n[sensors.camera]\n{lens}'
    result = driftlab.replay(saved("rig.toml", rig), "gyro-vision")
    assert len(result.tracks["gyro-vision"].times) == 2
    assert "over the limit of 64,000,000" in caplog.text


def test_too_many_variants_are_refused_before_one_is_set_up():
    for vary in {"no.key": itertools.count()}, {"no.key": range(40), "other": range(26)}:
        with pytest.raises(driftlab.InputError, match="limit of 1,000 combinations"):
            driftlab.sweep("slam-loop", vary=vary)


def test_a_run_that_is_too_long_to_smooth_keeps_its_other_results(monkeypatch):
    monkeypatch.setattr("estimators.fusion.smoothing.MAX_SMOOTHED_POSES", 3)
    keys = {"duration_s": 20, "limits": []}
    result = driftlab.run("slam-loop", estimators="ekf-slam", overrides=keys)
    assert (result.passed, result.tracks["ekf-slam"].smoothed) == (True, None)
    assert any("limit of 3 poses" in note and ".py" not in note for note in result.notes)


@pytest.mark.parametrize("limit", ["MAX_CALIBRATED_READINGS", "MAX_CALIBRATED_SCANS"])
def test_the_logs_of_a_calibration_count_together(limit, monkeypatch):
    rates = {"sensors.odometry.rate_hz": 2, "sensors.laser.rate_hz": 2}
    keys = {"duration_s": 12, "limits": [], **rates}
    driftlab.run("laser-office", estimators="dead-reckoning", overrides=keys, out="a", record=True)
    monkeypatch.setattr(drives, limit, 30 if "SCANS" in limit else 60)
    read = []
    with pytest.raises(driftlab.InputError, match="over the limit of"):
        driftlab.calibrate(["a", "a"], progress=read.append)
    assert len(read) == 1


def test_a_path_is_scored_up_to_the_limit(monkeypatch):
    monkeypatch.setattr("driftlab.running.score.reading.MAX_SCORED_POSES", 8)
    path = [(t, t, t**2, 0) for t in range(9)]
    assert driftlab.score(path[:8], path[:8]).metrics
    with pytest.raises(driftlab.InputError, match="truth: has 9 poses, over the limit of 8"):
        driftlab.score(path[:8], path)


def test_neither_a_yaml_tag_nor_a_pickle_runs_code(cli):
    tag = "image: !!python/object/apply:os.mkdir [ran]"
    assert cli("laser-office", "--map", saved("m.yaml", tag)).is_refusal("not valid YAML")

    class Maker:
        def __reduce__(self):
            return Path.mkdir, (Path("ran"),)

    np.savez_compressed(content := io.BytesIO(), start=np.array([Maker()]))
    with pytest.raises(ValueError, match="allow_pickle"):
        arrays.unpack_prior(content.getvalue())
    assert not Path("ran").exists()


def test_the_manual_states_every_limit():
    cells = re.findall(
        r"\| ([\d,]+)(?: (MiB|GiB))?", (ROOT / "docs/reference/sizes.md").read_text()
    )
    stated = {int(n.replace(",", "")) * {"MiB": 2**20, "GiB": 2**30, "": 1}[u] for n, u in cells}
    assert {value for name, value in vars(bounds).items() if name.startswith("MAX_")} <= stated
