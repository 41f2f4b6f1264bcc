import gzip

import pytest

from driftcore.io.tables import read_table
from driftcore.io.text import read_toml
from driftlab import InputError

CLEAN = "# t x y\n1.5 -2.25 3\n2.5 0.004 27\n3.5 1000 -0.5\n"
VALUES = [[1.5, -2.25, 3], [2.5, 0.004, 27], [3.5, 1000, -0.5]]
QUOTED = '"t","x","y"\n"1,5","-2,25","3"\n"2,5","0,004","27"\n"3,5","1000","-0,5"\n'

FORMS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("# Messgr\u00f6\u00dfe\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(" ", " \t "),
    "commas": CLEAN.replace(" ", ","),
    "commas and spaces": CLEAN.replace(" ", ", "),
    "trailing separators": CLEAN.replace(" ", ",").replace("\n", ",,\n") + ",,,,\n",
    "semicolons and decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(" ", "\t").replace(".", ","),
    "quoted decimal commas": QUOTED,
    "quoted and padded": '"1.5 "\t" -2.25"\t"3"\n"2.5 "\t" 0.004"\t"27"\n"3.5"\t"1000"\t"-0.5"\n',
    "title and empty rows": "2009 trial, robot one\n\nt x y\n" + CLEAN.replace("\n", "\n\n"),
    "note below": CLEAN + "\nExported by the lab\n",
    "exponents": CLEAN.replace("1000", "1.0E+03").replace("27", "27.000"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "comment after a row": CLEAN.replace("27", "27 # checked, twice"),
    "cut off": CLEAN + "4.5 1",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_reads_the_same_however_it_was_saved(write, form):
    assert read_table(write("a table.txt", FORMS[form]), "txy").values.tolist() == VALUES


def test_a_number_that_was_cut_short_is_dropped_and_reported(write, caplog):
    table = read_table(write("t", "".join(f"{i}.0 0.125\n" for i in range(12)) + "12.0 0.1"))
    assert len(table) == 12
    assert "line 13: skipped 1 row cut off" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# h\n1 2 3\n4 5\n6 7 8\n", "line 3: has 2 values where 3 belong"),
        ("1 2 3\n\n4 five 6\n7 8 9\n", "line 3: 'five' is not a number"),
        ("1;2,5;3\n4;1.234;6\n", "line 2: '1.234' seems to have its thousands marked"),
        ("01/02/2024 10:00,2,3\n01/02/2024 10:01,5,6\n", "line 1: .* the day or the month first"),
        ("1;2;3\n4;1.234,5;6\n", "line 2: '1.234,5' seems to have its thousands marked"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-8] + bytes(8), "damaged gzip"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(write, content, message):
    with pytest.raises(InputError, match=message):
        read_table(write("bad.txt", content), "abc")


def test_rows_with_nan_and_stamps_out_of_order_are_counted(write, caplog):
    text = "1700000002 1\n0 9\n1700000001 2\n1700000003 nan\n1700000004 3\n"
    assert read_table(write("t", text)).finite().in_time_order().values[:, 1].tolist() == [2, 1, 3]
    assert [record.message.split(": ", 1)[1] for record in caplog.records] == [
        "skipped 1 row with NaN or an endless number",
        "skipped 1 row with a zero stamp among epoch stamps",
        "the stamps step back (1 in all); the rows were sorted by time",
    ]


def test_toml_shares_the_decoding_and_names_the_line(write):
    assert read_toml(write("a.toml", 'a = "\u00e9"\r\n'.encode("utf-16"))) == {"a": "\u00e9"}
    with pytest.raises(InputError, match=r"b\.toml.*line 2"):
        read_toml(write("b.toml", "a = 1\nb = = 2\n"))
