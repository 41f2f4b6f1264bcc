"""Monte Carlo localization and the line finder, against their budgets."""

from collections.abc import Iterator

import driftlab
from benchmarks.measure import Row, command, median_ms


def rows() -> Iterator[Row]:
    keys = {"estimators": {"mcl-paper": {"adaptive": False, "particles": 200}}, "limits": []}
    step_ms = driftlab.run("msl-track", overrides=keys).metrics["mcl-paper"]["step_ms_median"]
    yield Row("mcl-paper, 200 particles by 60 rays, against its budget", step_ms, 1, "ms")
    search = driftlab.run("msl-kidnap", estimators="mcl").tracks["mcl"].step_ms.max()
    yield Row("mcl, the slowest frame of a kidnapping, against 30 Hz", search, 33.3, "ms")
    yield Row(
        "mcl, a laser of 541 beams, against 10 Hz",
        driftlab.run("laser-office").metrics["mcl"]["step_ms_median"],
        100,
        "ms",
    )
    for step in 6, 2:
        yield Row(
            f"line finder at VGA, rays {step} deg apart, against its budget",
            _finder_ms(step),
            10,
            "ms",
        )
    command(
        "msl-camera", "--set", "duration_s=1", "--set", "limits=[]"
    )  # This compiles the kernels.
    yield Row(
        "msl-camera, peak memory, against its budget", command("msl-camera").peak_mb, 400, "MB"
    )


def _finder_ms(step_deg: float) -> float:
    robot = driftlab.simulate("msl-camera", overrides={"sensors.mirror.step_deg": step_deg})
    image = next(reading for reading in robot.readings() if isinstance(reading, driftlab.Image))
    camera = robot.rig.of_type(driftlab.MirrorCamera)["mirror"]
    return median_ms(lambda: driftlab.find_lines(image, camera))
