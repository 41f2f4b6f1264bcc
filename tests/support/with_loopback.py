"""Brings loopback up in a new network namespace, and runs Python there with the given words."""

import fcntl
import os
import socket
import struct
import sys

GET_FLAGS, SET_FLAGS, UP = 0x8913, 0x8914, 1


def interfaces_up():
    with socket.socket() as handle:
        return [
            name
            for _, name in socket.if_nameindex()
            if struct.unpack("16sH22x", fcntl.ioctl(handle, GET_FLAGS, request(name)))[1] & UP
        ]


def request(name, flags=0):
    return struct.pack("16sH22x", name.encode(), flags)


if __name__ == "__main__":
    if interfaces_up():
        sys.exit("this is not a new network namespace; use make test-ros2")
    with socket.socket() as handle:
        fcntl.ioctl(handle, SET_FLAGS, request("lo", UP))
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
