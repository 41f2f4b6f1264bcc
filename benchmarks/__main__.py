import platform
import sys

from threadpoolctl import threadpool_limits

from benchmarks import landmark_slam, localization, scan_fusion, start_up

SUITES = {
    "start-up": start_up,
    "landmark-slam": landmark_slam,
    "localization": localization,
    "scan-fusion": scan_fusion,
}

print(f"Python {platform.python_version()}, {platform.system()} {platform.machine()}, one thread")
print(f"{'':58}{'measured':>12}{'against':>12}{'ratio':>8}")
with threadpool_limits(1):
    for name in sys.argv[1:] or SUITES:
        for row in SUITES[name].rows():
            measured, against = (f"{value:.3g} {row.unit}" for value in (row.measured, row.against))
            print(f"{row.what:58}{measured:>12}{against:>12}{row.measured / row.against:8.2g}")
