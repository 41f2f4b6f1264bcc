"""The reference of log and truth formats, from the docstrings of the modules that read them.

A section is its module's docstring without the first line, which is for those who read the code.
"""

import ast
import re

from tools.manual.markdown import UndescribedError, joined, link, with_links
from tools.manual.syntax import parsed

SECTIONS = {
    "## ROS bags": "hardware.ros.bags",
    "### Choosing topics": "hardware.ros.topics",
    "### The rig of a bag": "hardware.ros.rig_inference",
    "### Odometry in a bag": "hardware.ros.motion",
    "### Wheels in a JointState": "hardware.ros.joints",
    "### A point cloud as a scan": "hardware.ros.clouds",
    "### Image encodings": "hardware.ros.pictures",
    "### Damaged and unusual bags": "hardware.ros.bag_files",
    "## Tables": "hardware.logs.tables",
    "### Folders of tables": "hardware.logs.folder",
    "### GNSS fixes": "driftcore.sensors.coordinates",
    "## NMEA": "hardware.logs.nmea",
    "## MRCLAM": "hardware.logs.mrclam",
    "## CARMEN": "hardware.logs.carmen",
    "## EuRoC and KITTI": "hardware.logs.sequences",
    "### EuRoC": "hardware.logs.euroc",
    "### KITTI": "hardware.logs.kitti",
    "## Rig files": "hardware.rigs.rig_source",
    "## Recordings": "hardware.recording.layout",
    "### The frames of a recording": "hardware.recording.transforms",
    "## Wheels and steering": "driftcore.sensors.encoders",
    "### The default noise of wheels": "driftcore.sensors.odometry",
    "### Resets and jumps": "driftcore.sensors.jumps",
    "## Motion during a scan": "driftcore.sensors.deskewing",
    "### The sweep of a LaserScan": "hardware.ros.sweeps",
    "## Truth files": "hardware.logs.truth_files",
    "### Other conventions": "driftlab.evaluation.conventions",
    "### Correcting a truth": "scenarios.truth_correction",
    "## Landmark maps": "worlds.landmark_file",
    "## Pose graphs": "worlds.g2o_file",
    "## The diagnostics of a run": "driftlab.running.diagnostics_file",
    "## How text is read": "driftcore.io.tables",
}
"""By heading, the module whose docstring stands under it."""
_INTRODUCTION = """# Log formats

This page says exactly how each format is read. [Logs](../logs.md) shows how to begin, and the keys
under `source` and `rig` are in the [reference of keys](keys.md)."""


def page() -> str:
    chapters = (heading[3:] for heading in SECTIONS if heading.startswith("## "))
    parts = [_INTRODUCTION, "\n".join(f"- {_link(title)}" for title in chapters)]
    for heading, module in SECTIONS.items():
        if not (text := (ast.get_docstring(parsed(module)) or "").partition("\n\n")[2]):
            raise UndescribedError(f"{module}: its docstring should describe the format")
        text = re.sub(r'(?<=section)\s+"([^"]+)"', lambda found: f" {_link(found[1])}", text)
        parts += [heading, with_links(text)]
    return joined(*parts)


def _link(title: str) -> str:
    title = " ".join(title.split())
    if title not in (heading.lstrip("# ") for heading in SECTIONS):
        raise UndescribedError(f"a docstring names the section {title!r}, which does not exist")
    return link(title)
