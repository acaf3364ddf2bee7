import math
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbemu.errors import InputError
from lbemu.files.date_parsing import DateParser
from lbemu.files.delimited_table import DelimitedTable
from lbemu.files.number_parsing import NumberParser
from lbemu.files.text import TextFile


def table_of(folder, cells, separator="\t"):
    lines = [f"id{separator}cell", *(f'0{separator}"{cell}"' for cell in cells)]
    (folder / "table").write_text("\n".join(lines), encoding="utf-8")
    return DelimitedTable(TextFile(folder / "table"), ["cell"])


def numbers(folder, cells, separator="\t", mark=None):
    reader = NumberParser(table_of(folder, cells, separator), [1], mark)
    return reader.read_all(cells, range(2, len(cells) + 2))


def dates(folder, cells, order=None):
    reader = DateParser(table_of(folder, cells), [1], order)
    read = [reader.microseconds(cell, line) for line, cell in enumerate(cells, 2)]
    return [one and datetime(1970, 1, 1) + timedelta(microseconds=one) for one in read]


@pytest.mark.parametrize(
    ("cells", "separator", "mark", "expected"),
    [
        (["1.234", "2"], ",", None, [1.234, 2]),
        (["1,234", "0,5"], ";", None, [1.234, 0.5]),
        (["1.234", "0,5"], ";", None, [1234, 0.5]),
        (["1.234", "0.5"], ";", None, [1.234, 0.5]),
        (["1,234", "1,234,567"], ",", None, [1234, 1234567]),
        (["1,234"], ";", ",", [1.234]),
        (["1,234"], ",", ".", [1234]),
        (["1\u202f234,5", "1'000", "1,5E3", "\uff11\uff12"], ";", None, [1234.5, 1000, 1500, 12]),
    ],
)
def test_numbers(tmp_path, cells, separator, mark, expected):
    assert numbers(tmp_path, cells, separator, mark) == expected


@pytest.mark.parametrize(
    ("cells", "separator", "message"),
    [
        (["7", "1,234"], ",", r"line 3: '1,234' may be 1234 or 1\.234"),
        (["1.234"], ";", "name the decimal mark"),
        (["0.5", "0,5"], "\t", "line 3: '0,5' does not match"),
    ],
)
def test_a_number_in_doubt_is_not_guessed(tmp_path, cells, separator, message):
    with pytest.raises(InputError, match=message):
        numbers(tmp_path, cells, separator)


def test_a_decimal_comma_far_down_puts_the_points_above_it_in_doubt(tmp_path):
    reader = NumberParser(table_of(tmp_path, ["1.234"] * 60_000 + ["0,5"]), [1], None)
    reader.read_all(["1.234"], [2])
    with pytest.raises(InputError, match="after numbers with points"):
        reader.read("0,5", 60_002)


def test_words_are_not_numbers(tmp_path):
    assert all(map(math.isnan, numbers(tmp_path, ["", "-", "n/a", "about 5", "1.2.3", "1 2"])))


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-14 15:09:26",
        "2024-03-14T15:09:26.0000000Z",
        "2024-03-14T16:09:26+01:00",
        "2024-03-14 16:09:26 +0100 CET",
        "2024/03/14 15:09:26 UTC",
        "14.03.2024 15:09:26",
        "14/03/24 15:09:26",
        "3/14/2024 3:09:26 PM",
        "14/Mar/2024:08:09:26 -0700",
        "Thu, 14 Mar 2024 15:09:26 GMT",
        "Thu Mar 14 08:09:26 PDT 2024",
        "March 14th, 2024 at 3:09:26 p.m.",
        "20240314150926",
    ],
)
def test_spellings_of_one_moment(tmp_path, cell):
    assert dates(tmp_path, [cell]) == [datetime(2024, 3, 14, 15, 9, 26)]


def test_a_later_row_or_the_user_settles_day_and_month(tmp_path):
    assert dates(tmp_path, ["01/02/2024", "13/02/2024"])[0] == datetime(2024, 2, 1)
    assert dates(tmp_path, ["01/02/2024", "01/13/2024"])[0] == datetime(2024, 1, 2)
    assert dates(tmp_path, ["01/02/2024"], "mdy") == [datetime(2024, 1, 2)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024 10:00", "01/03/2024 10:00"], "line 2.*date_order"),
        (["24-03-14 10:00"], '"dmy" or date_order = "ymd"'),
        (["13/02/2024", "02/14/2024"], "line 3.*same order"),
        (["2024-03-14 10:00", "2024-03-14 10:00Z"], "line 3.*time zone"),
    ],
)
def test_a_date_in_doubt_is_not_guessed(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        dates(tmp_path, cells)


def test_what_is_no_date(tmp_path):
    cells = ["Unknown", "15:09:26", "2024-02-30", "2024-03-14 25:00", "2024-03-14 10:00 XYZ"]
    assert dates(tmp_path, cells) == [None] * len(cells)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    moment=st.datetimes(datetime(1971, 1, 1), datetime(2060, 1, 1)),
    spelling=st.sampled_from(
        ["%d/%m/%Y %H:%M:%S.%f", "%d %B %Y %I:%M:%S.%f %p", "%Y.%m.%d %H:%M:%S,%f"]
    ),
)
def test_what_strftime_writes_is_read_back(tmp_path_factory, moment, spelling):
    assert dates(tmp_path_factory.getbasetemp(), [moment.strftime(spelling)], "dmy") == [moment]
