"""An observations file is read as its author meant it, or refused with the line at fault."""

import logging
import tracemalloc

import pytest

from nashflock.observations import read_observations
from nashflock_games.errors import InputError

ONE = [[0.25], [0.5], [0.75]]
TWO = [[1250.25, -3], [0.5, 12000]]


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "nashflock")

    def read(contents, size=1):
        (tmp_path / "seen.csv").write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_observations(tmp_path / "seen.csv", {size}).values.tolist()

    return read


def warned(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)


ORDINARY = {
    "pandas' index": (",worth\n0,0.25\n1,0.5\n2,0.75\n", ONE),
    "a filtered index": (",worth\n7,0.25\n3,0.5\n40,0.75\n", ONE),
    "an index saved twice": (",Unnamed: 0,worth\n0,0,0.25\n1,1,0.5\n2,2,0.75\n", ONE),
    "a reset index": ("index,worth\n4,0.25\n5,0.5\n6,0.75\n", ONE),
    "an index and no header": ("0,0.25\n1,0.5\n2,0.75\n", ONE),
    "an index, labels and no header": ("0;A;0,25\n1;B;0,5\n2;C;0,75\n", ONE),
    "pandas' column numbers": (",0,1\n0,1250.25,-3.0\n1,0.5,12000.0\n", TWO),
    "R's row names": ('"","worth"\n"1",0.25\n"2",0.5\n"3",0.75\n', ONE),
    "NumPy's savetxt": ("# worth cost\n1.25025e+03 -3.0e+00\n5.0e-01 1.2e+04\n", TWO),
    "decimal commas": ("firm;observation_0\nA;0,25\nB;0,5\nC;0,75\n", ONE),
    "decimal commas and no header": ("1250,25;-3\n0,5;12000\n", TWO),
    "decimal commas and tabs": ("worth\tcost\n1250,25\t-3\n0,5\t12000\n", TWO),
    "decimal commas in quotes": ('firm,worth\nA,"0,25"\nB,"0,5"\nC,"0,75"\n', ONE),
    "decimal commas in one column": ("worth\n0,25\n0,5\n0,75\n", ONE),
    "thousands commas": ('worth,cost\n"1,250.25",(3)\n0.5,"12,000"\n', TWO),
    "thousands points": ("worth;cost\n1.250,25;3-\n0,5;12.000\n", TWO),
    "thousands spaces": ("worth;cost\n1\u202f250,25;\u22123\n0,5;12\u00a0000\n", TWO),
    "a line break in a label": ('firm,observation_0\n"A\n# 9,\n\nand sons",0.25\nB,0.5\nC,0.75\n', ONE),
    "other separators in labels": ('firm,worth\nA;\t1,0.25\n"B, ""Ltd""" ,0.5\nC;x,0.75\n', ONE),
    "header words": ("Observation 1 (USD),Round,OBSERVATION-0\n-3,1,1250.25\n12000,2,0.5\n", TWO),
    "observations counted from 1": ("observation 2,observation 1\n-3,1250.25\n12000,0.5\n", TWO),
    "labels, dates and remarks": ("id,day,worth,Remarks\n1,31.01.2024,0.25,\n2,1.02.2024,0.5,\n3,,0.75,\n", ONE),
    "labels and no header": ("observation 1,0.25\nobservation 2,0.5\nobservation 3,0.75\n", ONE),
    "a title": ('Sealed bids\n""\nworth\n0.25\n0.5\n0.75\n', ONE),
    "export details": ("Rows,3\nfirm,observation_0\nA,0.25\nB,0.5\nC,0.75\n", ONE),
    "group names": ("Private,\nworth,cost\n1250.25,-3\n\n0.5,12000\n", TWO),
    "a code fence": ("```csv\nworth\n0.25\n0.5\n0.75\n```\n\n", ONE),
    "Excel's Unicode text": ("firm\tworth\r\n\u682a\t0.25\r\nB\t0.5\r\nC\t0.75\r\n".encode("utf-16"), ONE),
    "Excel's UTF-8": ("observation_0,age\r\n0.25,1\r\n0.5,2\r\n0.75,3\r\n".encode("utf-8-sig"), ONE),
    "Excel's code page": ("firm;co\u00fbt\r\nCaf\u00e9;0,25\r\nB;0,5\r\nC;0,75\r\n".encode("cp1252"), ONE),
}


@pytest.mark.parametrize(("contents", "expected"), ORDINARY.values(), ids=ORDINARY)
def test_an_ordinary_file_is_read_without_a_warning(read, caplog, contents, expected):
    assert read(contents, len(expected[0])) == expected
    assert warned(caplog) == ""


@pytest.mark.parametrize(
    ("contents", "size", "line"),
    [
        ('worth\n0.2\n""\n0.7\n', 1, 3),
        ('worth\n""\n0.7\n', 1, 2),
        ('""\n0.7\n', 1, 1),
        ('0.7\n""\n', 1, 2),
        *((f"{word}\n0.5\n0.7\n", 1, 1) for word in ("NA", "NaN", "n/a", "<NA>", "NULL", "None", "#N/A", "#DIV/0!")),
        ("worth\nNA\n0.7\n", 1, 2),
        ("firm,observation_0\nA,\nB,0.5\n", 1, 2),
        ("firm,observation_0\nA,0.5\nB\n", 1, 3),
        ("A,\nB,0.5\n", 1, 1),
        (",worth\n0,0.5\n1,\n", 1, 3),
        ("worth,cost\n1,2\n,\n3,4\n", 2, 3),
        ("firm,worth,cost\nA,1,NA\nB,2,NA\n", 2, 2),
        ("1,\n2,\n", 2, 1),
        ('firm,worth\n"A\nand sons",0.5\nB,-\n', 1, 4),
        ("worth\n" + "0.5\n" * 1000 + "nan\n", 1, 1002),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_missing_value_is_named_with_its_line(read, contents, size, line):
    with pytest.raises(InputError, match=rf"line {line},.*is missing") as error:
        read(contents, size)
    assert "decimal" not in str(error.value)


@pytest.mark.parametrize(
    ("contents", "expected"),
    [
        ("firm,observation_0\nA,\n", "line 2, column 'observation_0'.*the cell is empty"),
        ("about 0.2\n0.5\n", "line 1.*'about 0.2' is not a finite number"),
        ("worth\nlow\n0.5\n", "line 2.*not a finite number.*'low'.*second header"),
        ("worth\n0.5\n25%\n", "line 3.*'25%' is not"),
        ("worth\n0.5\n10\u00b2\n", "line 3.*is not a finite number"),
        ("inf\n0.5\n", "line 1.*is not a finite number"),
        ("0.5\n1e39\n", "line 2.*larger than the limit"),
        ('worth\n"1,250"\n750\n', "line 2.*may be 1.25 or 1250"),
        ("firm;worth\nA;0,5\nB;0.75\n", "line 3.*decimal mark"),
        ("firm,observation_0\nA,0.5\nB,0,75\n", "line 3 has 3 cells"),
        ("0,25\n1,5\n", "2 numbers in a row.*decimals with a point"),
        ("worth,age\n1,0.5\n2,0.7\n", "2 numbers in a row.*observation_0"),
        ("observation,worth\n1,0.5\n2,0.7\n", "2 numbers in a row"),
        ("worth,age\n$1,30\n$2,40\n", "2 numbers in a row"),
        ("observation_0,Observation 0\n1,2\n", "numbered 0, 0"),
        ('worth,firm\n0.2,"A\n0.5,B\n0.7,C\n', "line 2 is not valid CSV"),
        ('firm,worth\n"A,0.2\n"B,0.5\nC,0.7\n', "line 2 is not valid CSV"),
        ("worth\n", "no observations, only the header"),
        ("1," * 60_000, "line 1 is longer than the limit"),
        (b"PK\x03\x04\x14\x00", "a workbook"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_cannot_be_read_for_sure_is_refused(read, contents, expected):
    with pytest.raises(InputError, match=expected):
        read(contents)


@pytest.mark.parametrize(
    ("contents", "values", "warning"),
    [
        ("worth\n0.2\n\n0.7\n", [0.2, 0.7], "line 3 is empty"),
        ("firm,worth\nA,0.2\n,\nB,0.7\n", [0.2, 0.7], "line 3 is empty"),
        ("firm,worth\nA,0.2\nB,0.3\nTotal,0.5\n", [0.2, 0.3, 0.5], "line 4 is labelled 'Total'"),
        ("0\n0.2\n0.7\n", [0, 0.2, 0.7], "header=False"),
        ("firm;0\nA;0,2\nB;0,7\n", [0, 0.2, 0.7], "header=False"),
        ("firm;worth\nA;1,250\nB;750\n", [1.25, 750], "may be 1.25 or 1250"),
        ("firm;worth\nA;1.250\nB;750\n", [1.25, 750], "may be 1.25 or 1250"),
    ],
)
def test_a_doubtful_reading_comes_with_a_warning(read, caplog, contents, values, warning):
    assert read(contents) == [[value] for value in values]
    assert warning in warned(caplog)


def test_columns_with_names_of_their_own_are_told_where_they_went(read, caplog):
    assert read("cost,firm,worth\n3,A,0.5\n", 2) == [[3, 0.5]]
    assert "observation_0 = 'cost', observation_1 = 'worth'" in caplog.text
    assert "left out as labels: column 'firm'" in caplog.text


def test_too_many_rows_are_refused_before_they_are_split(read):
    contents = b"1\n" * 24_000_000
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="24,000,000 lines, more than the limit of 5,000,000 rows"):
            read(contents)
        assert tracemalloc.get_traced_memory()[1] < 4 * len(contents)
    finally:
        tracemalloc.stop()
