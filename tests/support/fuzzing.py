"""Mangles each sample and reads it. Run as a program, it caps its own memory and processor time."""

import contextlib
import logging
import os
import random
import resource
import sys
import warnings

import driftlab
from driftcore.sensors.encoders import WheelTravel
from hardware.clock import DeviceClock
from hardware.live import protocol
from hardware.live.nmea_stream import NmeaStream
from tests.support.samples import NMEA, SAMPLES

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
SCRAPS = [
    *(b",", b";", b"\t", b"|", b" ", b"\n", b"\r", b'"', b"'", b"#", b"%", b".", b"-", b":", b"="),
    *(b"[", b"]", b"{", b"}", b"&a ", b"*a", b"!!bool ", b"\\", b"\0", b"\xff", b"\xff\xfe"),
    *(b"0", b"nan", b"inf", b"1e999", b"e308", b"e-320", b"9" * 5000, b"\xd9\xa3", b"\xc2\xb2"),
    *(b"2024-13-01T25:00", b"#N/A", b"time", b"true", b"a" * 5000, b"1," * 2000, b"$", b"*"),
    *(b"e19", b"e11", b"(", b" " * 5000, b'"' * 5001, b"(" * 5000, b"motor" * 1000, b"pose" * 1000),
]
SERIAL = {
    "odometry": [1.5, 2, 0.5],
    "imu": [0, 0, 0.1, 0, 0, 9.8],
    "laser": [-1, 0.5, 2, 3, 4],
    "tags": [2, 0.5, 7],
    "gnss": [48, 11],
    "wheels": [1, 2],
    "truth": [1, 2, 0, 0, 0, 0, 1],
}


def mangled(content, chance):
    for _ in range(chance.randint(1, 3)):
        at, length = chance.randrange(len(content) + 1), chance.choice([0, 0, 1, 3, 40, 10**6])
        elsewhere = content[chance.randrange(len(content) + 1) :][:30]
        content = content[:at] + chance.choice([b"", elsewhere, *SCRAPS]) + content[at + length :]
    return content


def fuzz_file(name, rounds):
    """Gives the count of refusals. A file that fails is left as it was read."""
    sample, chance, refusals = SAMPLES[name], random.Random(name), 0
    path = sample.save(f"saved/{name}")
    for _ in range(rounds):
        path.write_bytes(mangled(sample.text.encode(), chance))
        try:
            sample.read(path)
        except driftlab.InputError as error:
            refusals += 1
            message = str(error)
            assert ("saved" in message, len(message) < 1000) == (True, True), message[:1200]
    return refusals


def fuzz_serial(rounds):
    """The checksum is right for half of the mangled lines, so that they reach the decoders."""
    types = driftlab.Odometry, driftlab.Imu, driftlab.RangeScan, driftlab.Sightings, driftlab.Fix
    kinds = dict(zip(SERIAL, (*types, WheelTravel), strict=False))
    reader, splitter = protocol.LineReader(kinds, DeviceClock("board")), protocol.LineSplitter()
    chance, receiver, read, fixes = random.Random(0), NmeaStream("port", "gnss"), set(), 0
    for k in range(10 * rounds):
        name = chance.choice(list(SERIAL))
        body = mangled(protocol.line(name, [1 + k / 10, *SERIAL[name]])[1:-6], chance)
        line = b"$%s*%04X\n" % (body, protocol.checksum(body))
        for sensor, fields in splitter.feed(mangled(line, chance) if k % 2 else line):
            with contextlib.suppress(ValueError):
                read.add(type(reader.read(sensor, fields, k / 10)))
        fixes += len(list(receiver.feed(mangled(NMEA.encode()[:300], chance), k / 10)))
    assert (len(read) > 3, splitter.damaged > 0, fixes > 0) == (True, True, True)


def main(rounds, names):
    resource.setrlimit(resource.RLIMIT_DATA, (2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (30 + rounds // 2,) * 2)
    logging.disable(logging.WARNING)
    warnings.simplefilter("error")
    refusals = []
    for name in names:
        print(name, flush=True)
        if name == "serial":
            fuzz_serial(rounds)
        else:
            refusals.append(fuzz_file(name, rounds))
    assert len(refusals) < 2 or 0 < sum(refusals) < 0.9 * rounds * len(refusals)


if __name__ == "__main__":
    main(ROUNDS, sys.argv[1:] or [*SAMPLES, "serial"])
