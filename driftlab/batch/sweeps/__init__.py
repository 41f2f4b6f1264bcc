"""Many runs, for `sweep` and `regress`.

study (what to run) -> dispatch (where) -> trial (one run) -> journal (saved) -> summary
-> comparison (tables) and plots
"""
