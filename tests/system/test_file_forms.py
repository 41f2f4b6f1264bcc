"""Files as people save them give the same result as clean ones, in every reader."""

import gzip
import re
from datetime import UTC, datetime

import pytest

from driftlab import InputError
from tests.support.samples import EPOCH, MRCLAM, SAMPLES, log_in

NOT_BY_TIME = "named truth", "KITTI poses", "landmark map", "NMEA", "g2o"
LOGS = [
    name
    for name, sample in SAMPLES.items()
    if not sample.file.endswith((".toml", ".yaml")) and name not in NOT_BY_TIME
]
"""Their rows begin with a stamp."""
TABLES = [name for name in LOGS if name not in ("CARMEN", "KITTI stamps")]
IN_SECONDS = [name for name in TABLES if "EuRoC" not in name]

SAVED = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: f"# Messgr\u00f6\u00dfe \u20ac\n{text}".encode("cp1252"),
    "Shift JIS": lambda text: f"# \u8a08\u6e2c\u8868\n{text}".encode("shift_jis"),
    "CR LF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "empty rows": lambda text: text.replace("\n", "\n\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


def split_by(separator, text):
    return re.sub(r"(?<!#)(?<!timestamp)[ ,]", separator, text)


def with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def with_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def with_stamps(write):
    return lambda text: re.sub(r"(?m)^\d{10}[\d.]*", lambda stamp: write(float(stamp[0])), text)


TYPED = {
    "tabs": lambda text: split_by("\t", text),
    "semicolons": lambda text: split_by(";", text),
    "semicolons and decimal commas": lambda text: with_decimal_commas(split_by(";", text)),
    "tabs and decimal commas": lambda text: with_decimal_commas(split_by("\t", text)),
    "a title": lambda text: f"Trial of 3 March, robot one\n\n{text}",
    "notes below": lambda text: f"{text}\nExported by the lab\nChecked on 4 March\n",
    "27.000": lambda text: re.sub(r"(?<=[ ,])(27|2|181)(?=[ ,\n])", r"\1.000", text),
}
HEADED = {
    "capitals": with_header(str.upper),
    "spaces": with_header(lambda header: header.replace(",", " , ").replace("_", " ")),
    "stamps in exponent form": with_stamps(lambda stamp: f"{stamp:.14E}"),
}


def assert_same(name, form, folder="saved"):
    sample = SAMPLES[name]
    clean = sample.read(sample.save("clean"))
    assert sample.read(sample.save(folder, form(sample.text))) == clean


@pytest.mark.parametrize("name", SAMPLES)
def test_encodings_and_line_ends(name):
    for folder, form in SAVED.items():
        assert_same(name, form, folder)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_path_with_spaces_and_accents(name):
    assert_same(name, str, "M\u00e4rz [2] \u00e9t\u00e9/\u5b9f\u9a13 1")


@pytest.mark.parametrize("form", TYPED)
@pytest.mark.parametrize("name", [*TABLES, "CARMEN", *NOT_BY_TIME[:3]])
def test_what_spreadsheets_do_to_rows(name, form):
    assert_same(name, TYPED[form])


@pytest.mark.parametrize("form", list(TYPED)[:4])
def test_a_pose_graph_in_another_locale(form):
    assert_same("g2o", TYPED[form])


@pytest.mark.parametrize("form", HEADED)
@pytest.mark.parametrize("name", TABLES)
def test_headers_and_stamps(name, form):
    assert_same(name, HEADED[form])


@pytest.mark.parametrize("name", ["odometry table", "named truth", "landmark map"])
def test_headings_over_groups_of_columns(name):
    assert_same(name, with_header(lambda h: f"Details,Values{',' * (h.count(',') - 1)}\n{h}"))


def test_a_row_of_units_that_repeats_the_header():
    assert_same("named truth", with_header(lambda header: f"{header}\n-,mm,,mm"))


@pytest.mark.parametrize("name", IN_SECONDS)
@pytest.mark.parametrize("separator", ["T", " "])
def test_iso_dates(name, separator):
    assert_same(name, with_stamps(lambda t: datetime.fromtimestamp(t, UTC).isoformat(separator)))


@pytest.mark.parametrize("name", ["scenario", "world", "rig"])
def test_an_integer_key_written_with_decimals(name):
    assert_same(name, lambda text: text.replace("27", "27.000"))


@pytest.mark.parametrize("name", ["map", "calibration"])
def test_yaml_keys_in_capitals(name):
    assert_same(name, lambda text: re.sub(r"\w+:", lambda key: key[0].upper(), text))


def test_decimal_commas_in_a_maps_yaml():
    assert_same("map", with_decimal_commas)


def test_prefixed_file_names(write):
    sample = SAMPLES["MRCLAM odometry"]
    paths = [write(f"mine/2009-07 ds6_{name}", text) for name, text in MRCLAM.items()]
    assert log_in(paths[0].parent) == sample.read(sample.save("clean"))


@pytest.mark.parametrize("name", LOGS)
def test_a_log_that_is_cut_off_in_mid_line_plays_up_to_the_cut(name, caplog):
    sample = SAMPLES[name]
    whole_lines = sample.text[: sample.text.rindex("\n", 0, -1) + 1]
    expected = sample.read(sample.save("shorter", whole_lines))
    for lost in 5, 9:
        caplog.clear()
        assert sample.read(sample.save(f"less {lost}", sample.text[:-lost])) == expected
        assert "skipped 1 row cut off" in caplog.text


@pytest.mark.parametrize("name", TABLES[:-1])
@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (with_stamps(lambda stamp: f"{stamp:.5E}"), "as a spreadsheet does"),
        (with_stamps(lambda stamp: f'"01/02/2014 10:00:{stamp % EPOCH % 60:05.2f}"'), "the month"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(name, form, cause):
    sample = SAMPLES[name]
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        sample.read(sample.save("saved", form(sample.text)))


def test_a_listed_frame_with_no_usable_stamp_is_not_passed_over():
    sample = SAMPLES["EuRoC frames"]
    with pytest.raises(InputError, match="line 3: should be whole nanoseconds"):
        sample.read(sample.save("saved", sample.text.replace(f"{EPOCH + 2}250000000", "n/a")))


@pytest.mark.parametrize(
    ("old", "new", "mend"),
    [
        ("2.5", "2,5", "decimals with a point"),
        ('"a"', "\u201ca\u201d", "straight quotes"),
        ('"a"', '"C:\\Users\\me"', "single quotes"),
    ],
)
def test_a_slip_in_toml_is_named(old, new, mend):
    sample = SAMPLES["scenario"]
    with pytest.raises(InputError, match=f"line .*{mend}"):
        sample.read(sample.save("saved", sample.text.replace(old, new)))
