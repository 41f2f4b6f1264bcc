"""Mangled files are read or refused in one line. The serial link's turn is with its protocol."""

import os
import random

import pytest

from driftlab import InputError
from tests.support.samples import SAMPLES

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "60"))
SCRAPS = [
    *(b",", b";", b"\t", b"|", b" ", b"\n", b"\r", b'"', b"'", b"#", b"%", b".", b"-", b":", b"="),
    *(b"[", b"]", b"{", b"}", b"&a ", b"*a", b"!!bool ", b"\\", b"\0", b"\xff", b"\xff\xfe"),
    *(b"0", b"nan", b"inf", b"1e999", b"e308", b"e-320", b"9" * 5000, b"\xd9\xa3", b"\xc2\xb2"),
    *(b"2024-13-01T25:00", b"#N/A", b"time", b"true", b"a" * 5000, b"1," * 2000),
]


def mangled(content, chance):
    for _ in range(chance.randint(1, 3)):
        at, length = chance.randrange(len(content) + 1), chance.choice([0, 0, 1, 3, 40, 10**6])
        elsewhere = content[chance.randrange(len(content) + 1) :][:30]
        content = content[:at] + chance.choice([b"", elsewhere, *SCRAPS]) + content[at + length :]
    return content


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mangled_file_is_read_or_refused(name):
    sample, chance, refusals = SAMPLES[name], random.Random(name), []
    path = sample.save("saved")
    for _ in range(ROUNDS):
        path.write_bytes(mangled(sample.text.encode(), chance))
        try:
            sample.read(path)
        except InputError as error:
            refusals.append(str(error))
    assert 0 < len(refusals) < ROUNDS
    assert [message[:300] for message in refusals if "saved" not in message] == []
    assert [message[:300] for message in refusals if len(message) > 1000] == []
