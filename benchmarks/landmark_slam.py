"""The time of `ekf-slam` on a real log."""

from collections.abc import Iterator

from benchmarks.measure import DATA, Row, command


def rows() -> Iterator[Row]:
    if (DATA / "mrclam6").exists():
        replay = ("replay", (DATA / "mrclam6").resolve(), "--estimator", "ekf-slam")
        command("slam-loop")  # This compiles the kernels.
        for robot in 1, 3:
            cost = command(*replay, "--set", f"source.robot={robot}")
            yield Row(
                f"MRCLAM 6 robot {robot}, whole command, against real time", cost.seconds, 887, "s"
            )
