"""The viewer. It draws from readings and the parts of estimates, and knows no estimator by name.

run thread:     session -> history
window thread:  history -> screen (map_view, panels, strip_chart, overlays); controls -> session
"""

import os

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
