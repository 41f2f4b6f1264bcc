"""NMEA from files and from a serial port."""

import itertools
import math
import os
import threading
import tty
from datetime import UTC, datetime
from pathlib import Path

import pytest

from hardware.live.nmea_stream import NmeaStream
from hardware.logs.formats import open_log

# These are the examples in receivers' manuals, with the checksums that they have there.
GGA = "$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
RMC = "$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A\r\n"


def sentence(body):
    checksum = 0
    for letter in body:
        checksum ^= ord(letter)
    return f"${body}*{checksum:02X}\r\n"


def gga(clock, quality=1, place="3351.1234567,S,15112.7654321,W"):
    return sentence(f"GNGGA,{clock},{place},{quality},08,0.9,10.0,M,,M,,")


def rmc(clock, date, valid="A", mode="A"):
    return sentence(f"GNRMC,{clock},{valid},3351.1234567,S,15112.7654321,W,0,0,{date},,,{mode}")


def gst(clock):
    return sentence(f"GNGST,{clock},1.8,,,,0.1,0.7,2.2")


@pytest.fixture
def read(write):
    def opened(*parts, name="log.txt"):
        source = open_log(write(name, "".join(parts).encode("latin-1")), {}, "test")
        return list(source.readings()), source.notes()

    return opened


def test_the_sentences_of_an_epoch_are_one_dated_fix(read):
    (fix,), notes = read(RMC, GGA, gst("123519.00"), sentence("PGRMC,A,218.8,100"))
    assert fix.time == datetime(1994, 3, 23, 12, 35, 19, tzinfo=UTC).timestamp()
    numbers = fix.latitude_deg, fix.longitude_deg, fix.altitude, fix.accuracy, fix.status
    assert numbers == pytest.approx((48.1173, 11 + 31 / 60, 592.3, 0.5, 0), abs=1e-12)
    assert notes == []


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (gga("010203", 4), 2),
        (gga("010203", 6), -1),
        (rmc("010203", "", mode="D"), 1),
        (rmc("010203", "", valid="V"), -1),
        (rmc("010203", "", mode="E"), -1),
        (sentence("BDGLL,3351.1234567,S,15112.7654321,W,010203,A"), 0),
        (gga("010203").partition("*")[0] + "\n", 0),
        ("NMEA," + gga("010203").strip() + ",1700000000\n", 0),
        ("\xb5b\x01\x00\n\x00$" + gga("010203") + "\x00\x02", 0),
    ],
)
def test_south_and_west_in_each_sentence_and_wrapping(read, text, status):
    (fix,), _ = read(text)
    assert (fix.time, fix.status) == (3723, status)
    place = -33 - 51.1234567 / 60, -151 - 12.7654321 / 60
    assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx(place, abs=1e-12)


@pytest.mark.parametrize(
    ("dating", "midnight"),
    [
        ("", 86_400),
        (rmc("000000.5", "010124"), 1_704_067_200),
        (sentence("GNZDA,000000.5,01,01,2024,,"), 1_704_067_200),
    ],
)
def test_time_runs_on_over_midnight_and_a_late_date_counts_for_all(read, dating, midnight):
    fixes, _ = read(gga("235959.5"), gga("000000.0"), gga("000000.5"), dating, gga("000001.0"))
    assert [fix.time - midnight for fix in fixes] == [-0.5, 0, 0.5, 1]


def test_a_cold_start_and_damage_are_counted_and_move_nothing(read):
    searching = gga("", 0, ",,,"), rmc("235942", "050180", "V"), gga("120000", 0, ",,,")
    damaged = gga("120002").replace("3351", "3851"), gga("120003")[:-9] + "\n"
    fixes, notes = read(*searching, rmc("120001", "010124"), *damaged, gga("120004"))
    assert [(fix.time - 1_704_110_400, fix.is_usable) for fix in fixes] == [(0, 0), (1, 1), (4, 1)]
    counts = "1 of 3 fixes", "2 damaged", "1 epochs with no lock", "1 epochs whose time"
    assert [count in note for count, note in zip(counts, notes, strict=True)] == [True] * 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no GGA"),
        (gga("", 0, ",,,"), "never had a lock"),
        (GGA.replace("47", "48"), "checksum"),
    ],
)
def test_a_log_with_no_fix_says_why(cli, write, text, cause):
    assert cli("inspect", write("log.nmea", text)).is_refusal("log.nmea", cause)


def test_a_log_beside_tables_and_in_a_rig_file(write):
    write("run/receiver.log", gga("000001") + gga("000002"))
    write("run/odometry.csv", "t,x,y,yaw\n1.5,0,0,0\n")
    readings = open_log(Path("run"), {}, "test").readings()
    assert [reading.sensor for reading in readings] == ["gnss", "odometry", "gnss"]
    rig = 'devices.log = { kind = "nmea", path = "receiver.log" }\n'
    rig += 'sensors.roof = { kind = "gnss", time_offset_s = 10 }'
    readings = open_log(write("run/rig.toml", rig), {}, "test").readings()
    assert [(fix.sensor, fix.time) for fix in readings] == [("roof", 11), ("roof", 12)]


def test_a_stream_gives_each_fix_in_its_own_second_however_it_is_cut_up():
    stream = NmeaStream("port", "gnss")
    (searching,) = stream.feed(b"junk" * 9000 + gga("", 0, ",,,").encode(), 999.0)
    fixes = []
    for second, clock in enumerate(("235958", "235959", "000000", "000001")):
        burst = (rmc(clock, "") + gga(clock, 4) + gst(clock)).encode()
        (fix,) = (f for byte in burst for f in stream.feed(bytes([byte]), 1000.0 + second))
        fixes.append(fix)
    assert [fix.time for fix in fixes] == pytest.approx([1000, 1001, 1002, 1003])
    assert [(fix.status, fix.accuracy) for fix in fixes[1:]] == [(2, pytest.approx(0.5))] * 3
    assert (searching.is_usable, math.isnan(fixes[0].accuracy)) == (False, True)


def test_a_receiver_on_a_serial_port(write):
    (master, slave), is_over = os.openpty(), threading.Event()
    tty.setraw(slave)

    def send():
        for count in itertools.takewhile(lambda _: not is_over.wait(0.02), range(2900)):
            os.write(master, gga(f"1200{count / 50:05.2f}").encode())

    rig = f'devices.gps = {{ kind = "serial", port = "{os.ttyname(slave)}" }}\n[sensors.gnss]'
    sender = threading.Thread(target=send)
    with open_log(write("rig.toml", rig), {}, "test") as robot:
        sender.start()
        try:
            fixes = list(itertools.islice(robot.readings(), 5))
        finally:
            is_over.set()
            sender.join()
    os.close(master)
    os.close(slave)
    assert [round(fix.latitude_deg, 4) for fix in fixes] == [-33.8521] * 5
    assert [(channel.name, channel.use) for channel in robot.channels()] == [("$GNGGA", "gnss")]
