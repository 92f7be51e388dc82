import datetime
import logging

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hpcrel as hr
from hpcrel.model.data.tables import read_columns

CLEAN = "part,Länge,load\nA,12.5,1250.75\nB,-0.25,980\nC,13.125,2e4\n"
GERMAN = "part;Länge;load\nA;12,5;1.250,75\nB;-0,25;980\nC;13,125;2E+04\n"
SPOILT = ("n/a", "NaN", "<0.5", "#DIV/0!", "about 12.5", "(1.5)", "-")
EXPECTED = [(12.5, -0.25, 13.125), (1250.75, 980, 2e4)]


def read(tmp_path, content, columns=("Länge", "load"), **options):
    path = tmp_path / "parts.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_columns(path, columns, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
        ),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ", "   ")),
        GERMAN,
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN,
        "Batch 7, measured in May\n\n" + CLEAN,
        "Länge\n" + GERMAN,
        CLEAN.upper(),
        CLEAN.replace("load\n", "load\n,mm,N/mm^2\n"),
        CLEAN.replace("load\n", "load\n,10⁻³ in,kN·m\n"),
        CLEAN.replace("load\n", "load\n,-,-\n"),
        GERMAN.replace("Länge;load", "Länge, mm;load, kN"),
        CLEAN.replace("Länge,load", "Länge [mm],load (N)"),
        CLEAN.replace("1250.75", '"1,250.75"').replace("-0.25", "−0.25"),
        CLEAN.replace("B,", "# the gauge was changed\nB,"),
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_values(content, tmp_path):
    assert read(tmp_path, content) == EXPECTED


def test_a_code_page_is_found_by_the_name_of_the_column(tmp_path):
    assert read(tmp_path, "длина;вес\n1,5;2\n".encode("cp1251"), ["длина"]) == [(1.5,)]


@pytest.mark.parametrize(
    "content", ["1.5\n2.25\n", "width\n1.5\n2.25", "1,5\n2,25\n", "Batch 7\nwidth\nmm\n1,5\n2,25\n"]
)
def test_the_only_column_needs_no_name_and_keeps_its_first_value(content, tmp_path):
    assert read(tmp_path, content, [None]) == [(1.5, 2.25)]


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("a\n1,234\n2,500\n", "a", "line 2: '1,234' can mean 1234 or 1.234"),
        ("a;b\n950;x\n1.050;y\n", "a", "can mean 1.05 or 1050"),
        ("a;b\n1.5;1\n2,5;1\n", "a", "line 3: '2,5' does not fit"),
        ("a,b\n1,5,2,5\n", "a", "line 2: 4 cells.*decimal commas"),
        ("a,b,c\n1,2,3\n4,5\n", "a", "line 3: 2 cells"),
        ("a,b\n1,2\n,3\n4,5\n", "a", "line 3: the cell is empty"),
        ("a\nn/a\n2\n", "a", "line 2: 'n/a' is not a number"),
        ("a\nO.5\n2\n", "a", "line 2: 'O.5' is not a number"),
        ("a\n1\nnan\n", "a", "line 3: 'nan' is not a number"),
        ("a\n1\n1e999\n", "a", "is not a number"),
        ("a\n1\n10²\n", "a", "is not a number"),
        ("a\n1\n5%\n", "a", "is not a number"),
        ("a,b\nx,1\ny,2\nMean,1.5\n", "b", "line 4: the row 'Mean' is a summary"),
        ('a,b\n1,"x\n2,y\n3,z\n', "a", "a quote seems not to be closed"),
        ("a,a\n1,2\n", "a", "several columns named 'a'"),
        ("width,b\n1,2\n", "widht", "did you mean 'width'"),
        ("a,b\n1,2\n3,4\n", None, "several columns"),
        ("1.5x\n2\n3\n", None, "'1.5x' is not a number"),
        *((f"width\n{cell}\n2\n3\n", None, "line 2: .* is not a number") for cell in SPOILT),
        *((f"{cell}\n2\n3\n", None, "line 1: .* is not a number") for cell in SPOILT),
        *((f"id,w\nA,{cell}\nB,3\n", "w", "line 2: .* is not a number") for cell in (*SPOILT, "broken")),
        ("id,d\nD,x\n1,2\n", "d", "both line 1 and line 2 could be the header"),
        ("1 120.5\n2 130.5\n", None, "one number or two"),
        ("1,120.5\n2,130.5\n", None, "one number or two"),
        ("1,12\n2,13\n3,11\n", None, "one number or two"),
        ("a\n1.250\n980\n", "a", "can mean 1.25 or 1250"),
        ("id,w\nA,1\nB,2\nMean value,1.5\nn,2\n", "w", "line 4: the row 'Mean value' is a summary"),
        ("id,w\nA,1\nB,2\nSubtotal,3\nC,1\n", "w", "line 4: the row 'Subtotal' is a summary"),
        ("id,w\nA,1\nB,2\nMaximum,2\nchecked,\n", "w", "line 4: the row 'Maximum' is a summary"),
        ("id,w\nA,1\nB,2\nC,7\n,10\n", "w", "line 5: 10 is the sum"),
        ("id,w\n1,1\n2,2\n3,7\nkeskiarvo,3.33\n", "w", "line 5: 3.33 is the mean"),
        ("w\n1\n2\n7\n\n3.33\n3.21\n", "w", "line 6: 3.33 is the mean"),
        ("w\n1\n5\n2\n4\n3\n15\n", "w", "line 7: 15 is the sum"),
        ("width\n", None, "holds no numbers"),
        ("a\n", "a", "no rows below"),
        ("", "a", "is empty"),
        (b"\x89PNG\0\0\0\xff\xfe\0\1", "a", "not a text file"),
        (b"PK\x03\x04 cut short", "a", "cannot be read as an xlsx"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(content, column, message, tmp_path):
    with pytest.raises(hr.InputError, match=message):
        read(tmp_path, content, [column])


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        ("F,m,s\nN,kg,m\n1,2,3\n", "m", (2,)),
        ("Width, mm\n12,5\n13,5\n", "width", (12.5, 13.5)),
        ("Width, mm\n12,5\n13,5\n", None, (12.5, 13.5)),
        ("d, N\n12, 5\n13, 5\n", "d", (12, 13)),
        ("by,w\nTom,3\nMax,2\n", "w", (3, 2)),
        ("kind,w\nstd,1\nstd,2\nlong,7\n", "w", (1, 2, 7)),
        ("id,w\nA,1\nB,3\nC,2\nD,6\n", "w", (1, 3, 2, 6)),
        ("v,w\n7.5,1\n7.1,3\n,2\n", "w", (1, 3, 2)),
    ],
)
def test_what_only_looks_like_a_unit_or_a_summary(content, column, expected, tmp_path):
    assert read(tmp_path, content, [column]) == [expected]


def test_the_decimal_mark_can_be_stated(tmp_path):
    assert read(tmp_path, "a\n1,234\n", ["a"], decimal=",") == [(1.234,)]
    assert read(tmp_path, "a\n1,234\n", ["a"], decimal=".") == [(1234,)]


def test_rows_that_are_not_data_are_mentioned(tmp_path, caplog):
    with caplog.at_level(logging.WARNING):
        assert read(tmp_path, "Batch\na,b\nmm,N\n1,2\n,4\n", ["a"]) == [(1,)]
        assert read(tmp_path, "a\n1\n\n4\n", ["a"]) == [(1, 4)]
    assert "empty lines among the values, from line 3" in caplog.text
    for words in ("above the header in line 2", "line 3: read as a row of units", "empty from line 5 on"):
        assert words in caplog.text


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "parts.xlsx"
    rows = [["Batch 7"], [], [None, "Länge", "load", "day", "sum"], [None, "mm", "N"]]
    rows += [[None, *values, datetime.date(2024, 1, 2), "=B5+C5"] for values in zip(*EXPECTED, strict=True)]
    for row in rows:
        book.active.append(row)
    book.create_sheet("June").append(["load"])
    book["June"].append([1.234])
    book.save(path)
    assert read_columns(path, ["länge", "load"]) == EXPECTED
    assert hr.Normal(data={"file": path, "column": "load", "sheet": "Sheet"}).data == EXPECTED[1]
    assert read_columns(path, ["load"], sheet="June") == [(1.234,)]
    for column, message in (("load", "on the sheets June, Sheet"), ("day", "2024-01-02"), ("sum", "'=B5")):
        with pytest.raises(hr.InputError, match=message):
            read_columns(path, [column])


def test_a_workbook_with_hidden_rows_far_formats_and_numbers_as_text(tmp_path, caplog):
    book, path = openpyxl.Workbook(), tmp_path / "parts.xlsx"
    for row in (["a", "b"], [1.5, 1.5], ["2,25", "1,234"]):
        book.active.append(row)
    book.active.row_dimensions[2].hidden = True
    book.active["XFD1048576"].number_format = "0.0"
    book.save(path)
    assert read_columns(path, ["a", "b"]) == [(1.5, 2.25), (1.5, 1.234)]
    assert "hidden or filtered rows, from line 2" in caplog.text


@given(
    st.lists(st.floats(-1e9, 1e9).map(lambda x: round(x, 3)), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (";", ".")]),
    st.sampled_from(["{!r}", "{:.3f}", "{:.17e}"]),
)
@settings(max_examples=300)
def test_numbers_come_back_as_written_or_are_refused_as_ambiguous(tmp_path_factory, values, marks, style):
    rows = [f"x{marks[0]}{style.format(value).replace('.', marks[1])}\n" for value in values]
    try:
        found = read(tmp_path_factory.getbasetemp(), f"part{marks[0]}a\n{''.join(rows)}", ["a"])
    except hr.InputError as error:
        assert "can mean" in str(error)
        assert marks in (("\t", ","), (";", "."), (";", ","))
    else:
        assert found == [tuple(values)]


@given(st.binary(max_size=40) | st.text('a1,;."\n\t -#', max_size=30), st.sampled_from(["a", None]))
@settings(max_examples=600)
def test_any_content_gives_numbers_or_a_clear_error(tmp_path_factory, content, column):
    try:
        (values,) = read(tmp_path_factory.getbasetemp(), content, [column])
    except hr.InputError as error:
        assert "parts.csv" in str(error)
    else:
        assert all(isinstance(value, float) for value in values)
