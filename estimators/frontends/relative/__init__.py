"""Aids that measure the motion since an earlier pose, which is a clone in the state."""
