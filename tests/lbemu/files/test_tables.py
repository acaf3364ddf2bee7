import csv
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbemu.errors import InputError
from lbemu.files.text import TextFile
from lbemu.workload.formats import format_of


def read(folder, text, columns=("at", "took")):
    """The line and the cells of each row, and the malformed lines."""
    path = folder / "table"
    path.write_text(text, encoding="utf-8")
    table = format_of(TextFile(path)).open_table(TextFile(path), columns)
    batches = list(table.batches([table.find(column) for column in columns]))
    rows = [
        (line, *(cell.strip() for cell in row[: len(columns)]))
        for batch in batches
        for line, row in zip(batch.lines, batch.rows, strict=True)
    ]
    return rows, [line for batch in batches for line, _ in batch.malformed]


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("at,took\n1,2\n3,4", (2, 3)),
        ("at\ttook\n1\t2\n3\t4\n", (2, 3)),
        ("at|took\n1|2\n3|4\n", (2, 3)),
        ("at   took\n 1   2\n 3   4\n", (2, 3)),
        ("sep=;\nat;took\n1;2\n3;4\n", (3, 4)),
        (' AT , "Took"\n 1 , "2"\n3,4,\n', (2, 3)),
        ("Jobs, by hour\nExported,2024-01-31\n\nat,took\n1,2\n,\n\n3,4\n", (5, 8)),
        ("# at,took\n1,2\n# restarted at 10:00\n3,4\n", (2, 4)),
        ('note,at,took\n"two\nlines, quoted",1,2\n,3,4\n', (2, 4)),
        ('{"at": 1, "took": 2}\n\n{"Took": "4", "AT": 3}\n', (1, 3)),
    ],
)
def test_layouts_give_the_same_cells_with_their_own_line_numbers(tmp_path, text, lines):
    assert read(tmp_path, text) == ([(lines[0], "1", "2"), (lines[1], "3", "4")], [])


@pytest.mark.parametrize("above", ["", "A title\n", "at;took\n"])
def test_columns_by_number_lose_no_row(tmp_path, above):
    rows, malformed = read(tmp_path, above + "1,5;2,5\nNA;NA\n3,5;4\n", (1, 2))
    assert [row[1:] for row in rows] == [("1,5", "2,5"), ("NA", "NA"), ("3,5", "4")]
    assert malformed == ([1] if above.startswith("A") else [])


def test_rows_of_the_wrong_width_are_reported(tmp_path):
    assert read(tmp_path, "at,took\n1,2\n1,5,2\n7\n3,4\n")[1] == [3, 4]


def test_nested_json_keys_are_named_with_dots(tmp_path):
    text = '{"at": 1, "span": {"took": 2}}\n{"at": 3}\nnot json\n'
    assert read(tmp_path, text, ("at", "span.took")) == ([(1, "1", "2"), (2, "3", "")], [3])


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("arrival,took\n1,2\n", ["arival"], "did you mean 'arrival'"),
        ("at,at\n1,2\n", ["at"], "write 1 or 2"),
        ("1,2\n3,4\n", ["at"], "no header.*from 1 to 2"),
        ("1,2\n3,4\n", [3], "no column 3"),
        ('at,took,note\n1,2,"oops\n3,4,b\n5,6,c\n', ["at"], "line 2: a quote is never closed"),
        ('[{"at": 1}, {"at": 2}]', ["at"], "not JSON Lines"),
        ('{"at": ' + "[" * 65 + "]" * 65 + "}", ["at"], "line 1 is nested"),
        ("\n \n", ["at"], "empty"),
    ],
)
def test_messages_name_the_cause(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, columns)


def test_json_keys_that_differ_only_in_case_stay_apart(tmp_path):
    assert read(tmp_path, '{"T": 1, "t": 2}', ("t", "T")) == ([(1, "2", "1")], [])


def test_brackets_in_json_strings_are_not_nesting(tmp_path):
    text = json.dumps({"at": 1, "took": 2, "note": '"[' * 200})
    assert read(tmp_path, text) == ([(1, "1", "2")], [])


@settings(derandomize=True, max_examples=100, deadline=None)
@given(
    rows=st.lists(st.tuples(st.text('ab ,;|\t"#é', max_size=8), st.integers(0, 999)), min_size=1),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator, quoting):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([("note", "at"), *rows])
    expected = [(i, note.strip(), str(at)) for i, (note, at) in enumerate(rows, 2)]
    assert read(tmp_path_factory.getbasetemp(), text.getvalue(), ("note", "at")) == (expected, [])
