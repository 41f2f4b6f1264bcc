"""The viewer. It draws from readings and the parts of estimates, and knows no estimator by name.

run thread:     session -> past/ (a moment at a time)
window thread:  player picks a moment of the past -> drawing/; controls -> player, state, session
"""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
