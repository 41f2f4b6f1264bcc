"""Keys, the mouse and the gamepad. `drawing/dialogs.py` lists them for the user."""
