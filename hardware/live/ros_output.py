"""Publishes a pose in ROS 2 as a localizer does: odometry, tf by REP 105, the map, diagnostics."""

import math
from typing import Any, NamedTuple

from driftcore.errors import log
from driftcore.geometry.planar import Pose, Twist
from driftcore.interfaces.estimate import Health
from driftcore.interfaces.maps import OccupancyMap
from hardware.live.pose_output import PoseReport
from hardware.rigs.device_configs import PublishConfig
from hardware.ros import estimates, messages
from hardware.ros.messages import Frames
from hardware.ros.node import Node, is_installed

_DIAGNOSTICS_S = 1.0
"""The period of diagnostics while nothing changes, as is usual in ROS."""
_UNMEASURED = (1e6,) * 3
"""The variances of a velocity that no odometry gave. They are chosen."""


class Attachment(NamedTuple):
    """The frame that the map's link leads to, and where the body is in it."""

    frame: str
    body: Pose


class RosOutput:
    """A topic whose message package is not installed is left out, with a warning."""

    def __init__(
        self, name: str, node: Node, config: PublishConfig, estimator: str, body_frame: str
    ) -> None:
        self._node, self._map_frame, self._body_frame = node, config.map_frame, body_frame
        self._estimator = estimator
        self._topics = {
            messages.ODOMETRY: config.odometry,
            messages.TF: config.tf,
            messages.GRID: config.map,
            messages.DIAGNOSTICS: config.diagnostics,
        }
        self._publishers: dict[str, Any] = {}
        self._diagnosed = -math.inf, ""
        for kind, topic in self._topics.items():
            if topic and not is_installed(kind):
                package = kind.partition("/")[0]
                log.warning(f"{name}: {topic} is not published, for lack of {package}")
            elif topic:
                is_latched = kind == messages.GRID
                self._publishers[kind] = node.publisher(topic, kind, is_latched=is_latched)

    def send_pose(self, report: PoseReport, stamp: float, attachment: Attachment | None) -> None:
        """tf has no way to say that a pose is lost, so such a pose is kept from it."""
        if (pose := report.pose) is not None:
            frames, velocity = Frames(self._body_frame, self._map_frame), report.velocity
            motion = (velocity, report.velocity_variances) if velocity else (Twist(), _UNMEASURED)
            self._send(estimates.odometry_message(stamp, frames, pose, report.covariance, *motion))
            if attachment and report.health is not Health.LOST and messages.TF in self._publishers:
                frames = Frames(attachment.frame, self._map_frame)
                link = pose.compose(attachment.body.inverse())
                self._send(estimates.link_message(stamp, frames, link))
        last_time, last_reason = self._diagnosed
        if report.reason != last_reason or report.time >= last_time + _DIAGNOSTICS_S:
            self._diagnosed = report.time, report.reason
            self._send(self._diagnostics(report, stamp))

    def send_map(self, grid: OccupancyMap) -> None:
        self._send(estimates.grid_message(self._node.now(), self._map_frame, grid))

    def _diagnostics(self, report: PoseReport, stamp: float) -> Any:
        values = {"health": str(report.health), "estimate_age_s": f"{report.age_s:.3f}"}
        if report.covariance is not None:
            x, y, yaw = report.covariance.diagonal().clip(0).tolist()
            values["position_sigma_m"] = f"{math.sqrt(x + y):.4g}"
            values["heading_sigma_deg"] = f"{math.degrees(math.sqrt(yaw)):.4g}"
        text = f"{self._estimator} {report.reason}"
        return estimates.diagnostics_message(stamp, "driftlab: pose", report.health, text, values)

    def _send(self, message: Any) -> None:
        if publisher := self._publishers.get(message.__msgtype__):
            publisher.publish(messages.serialize(message))
