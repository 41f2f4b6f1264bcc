"""Teleoperation by keyboard and gamepad."""

import math

import pygame

from driftcore.geometry.planar import Twist
from driftlab.display.viewer.session import Run
from hardware.live.robot import LiveRobot
from sim.simulator import Simulator

# This key gives a simulated robot back to its scenario.
HAND_BACK_KEY = pygame.K_b
# Each key's command, as shares of the top speeds.
_KEYS = {
    (pygame.K_UP, pygame.K_w): Twist(forward=1),
    (pygame.K_DOWN, pygame.K_s): Twist(forward=-1),
    (pygame.K_LEFT, pygame.K_a): Twist(turn=1),
    (pygame.K_RIGHT, pygame.K_d): Twist(turn=-1),
    (pygame.K_q,): Twist(left=1),
    (pygame.K_e,): Twist(left=-1),
}
# A stick's deflection below this share of its range counts as none; chosen.
_DEAD_ZONE = 0.15
# The speed (m/s) and turn rate (rad/s) of a full command; chosen for driving by hand.
_TOP_SPEEDS = 1.0, math.radians(70)


class Teleop:
    """A live robot moves only while a key, or a button of the gamepad, is held."""

    def __init__(self) -> None:
        self._keys: set[int] = set()
        self._buttons: set[int] = set()
        self._stick = {0: 0.0, 1: 0.0}
        self._pads: dict[int, pygame.joystick.JoystickType] = {}
        self._sent = Twist()

    def release(self) -> None:
        self._keys, self._buttons, self._stick = set(), set(), {0: 0.0, 1: 0.0}

    def begin(self) -> None:
        """Start as if the robot had not been told anything."""
        self.release()
        self._sent = Twist()

    def handle(self, event: pygame.Event) -> None:
        match event.type:
            case pygame.KEYDOWN if event.key == HAND_BACK_KEY:
                self.begin()  # Otherwise releasing a key would take the robot over again.
            case pygame.KEYDOWN:
                self._keys.add(event.key)
            case pygame.KEYUP:
                self._keys.discard(event.key)
            case pygame.JOYBUTTONDOWN:
                self._buttons.add(event.button)
            case pygame.JOYBUTTONUP:
                self._buttons.discard(event.button)
            case pygame.JOYAXISMOTION if event.axis in self._stick:
                self._stick[event.axis] = event.value * (abs(event.value) > _DEAD_ZONE)
            case pygame.JOYDEVICEADDED:  # A pad sends events only while it is open.
                self._pads[event.device_index] = pygame.joystick.Joystick(event.device_index)
            case pygame.JOYDEVICEREMOVED | pygame.WINDOWFOCUSLOST:
                self.release()

    def steer(self, session: Run) -> str | None:
        """Called for every frame. It gives the reason if the user tries in vain."""
        robot, command = session.assembly.source, self._command(session.assembly.source.is_live)
        is_new, self._sent = command != self._sent, command
        if isinstance(robot, LiveRobot) and (limits := robot.limits):
            is_sound = not any(
                estimator.has_failed for estimator in session.history.latest.estimators
            )
            speeds = limits.max_speed_m_s, math.radians(limits.max_turn_deg_s)
            robot.drive(_scaled(command, *map(min, speeds, _TOP_SPEEDS)).times(is_sound))
            if any(command):  # Nobody should drive by a picture of the past.
                session.player.go_to_present()
        elif isinstance(robot, Simulator):
            if is_new:
                session.player.speed = min(session.player.speed, 1.0)
                session.change(lambda hand: hand.drive(_scaled(command, *_TOP_SPEEDS)))
        elif is_new and any(command):
            return (
                "A live robot moves only with --drive"
                if robot.is_live
                else "A log cannot be driven"
            )
        return None

    def _command(self, needs_button: bool) -> Twist:
        """The command of the held keys and the stick, as shares of the top speeds."""
        held = [twist for keys, twist in _KEYS.items() if self._keys.intersection(keys)]
        if self._buttons or not needs_button:
            held.append(Twist(-self._stick[1], 0, -self._stick[0]))
        return Twist(*(min(max(sum(t[axis] for t in held), -1), 1) + 0.0 for axis in range(3)))


def _scaled(command: Twist, speed: float, turn: float) -> Twist:
    return Twist(command.forward * speed, command.left * speed, command.turn * turn)
