"""The words in the top bar, and the message that stands while there is no other."""

import time

from driftlab.display.viewer.session import Run, Session

# A run that has not ended a step for so many seconds is said to be waited for; chosen.
_STUCK_S = 1.5


def is_stuck(session: Session) -> bool:
    if not isinstance(session, Run) or session.is_over:
        return False
    return time.monotonic() - session.last_active_at > _STUCK_S


def is_at_the_end(session: Session) -> bool:
    return session.is_over and session.player.time >= session.past.end


def pace_words(session: Session) -> str:
    player = session.player
    is_live = isinstance(session, Run) and session.assembly.source.is_live and not session.is_over
    if player.is_seeking:
        return f"computing up to {player.time:.1f} s; Space stops"
    if is_at_the_end(session):
        return "finished"
    if player.is_following and is_live:
        job = session.plan.job
        return "live" + "; the keys drive" * job.drive + "; the pose is published" * job.publish
    words = "paused" if player.is_paused else f"speed x{player.speed:g}"
    if (achieved := player.achieved_speed) is not None:
        words += f", achieved x{achieved:.{1 if achieved < 10 else 0}f}"
    if not isinstance(session, Run):
        return f"{words}; from its folder, with the final maps"
    if is_live:
        return f"{words}; the robot goes on, and End returns to it"
    return words + "; End goes to the present" * (player.is_in_the_past and not session.is_over)


def standing_message(session: Session) -> str:
    if is_at_the_end(session) and (result := session.result):
        cause = str(result.interruption or "") or "The run is over"
        return f"{cause}. The report is in {result.folder}. Home goes back, and T runs it again."
    if is_stuck(session) and not session.player.is_in_the_past:
        return "Waiting for a reading, or for an estimator's step"
    return ""
