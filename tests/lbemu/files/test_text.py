import codecs
import gzip
import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lbemu.errors import InputError
from lbemu.files import limits, text
from lbemu.files.text import TextFile, one_line

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def lines_of(folder, data):
    (folder / "file").write_bytes(data)
    return [line for block in TextFile(folder / "file").blocks() for line in block]


@settings(derandomize=True, max_examples=80, deadline=None)
@given(
    lines=st.lists(st.text("ab, é搬😀", max_size=300), max_size=8),
    encoding=st.sampled_from(ENCODINGS),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    packed=st.booleans(),
)
def test_lines_survive_every_way_of_saving(tmp_path_factory, lines, encoding, end, packed):
    lines = ["a header of plain letters, " * 8, *lines]
    data = "".join(line + end for line in lines).encode(encoding)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_BLOCK_BYTES", 401)  # cuts characters and line ends in two
        read = lines_of(tmp_path_factory.getbasetemp(), gzip.compress(data) if packed else data)
    assert read == lines


@pytest.mark.parametrize(("encoding", "guessed"), [("utf-8", False), ("cp1252", True)])
def test_a_guessed_code_page_is_known_to_be_a_guess(tmp_path, encoding, guessed):
    (tmp_path / "file").write_bytes("café €".encode(encoding))
    file = TextFile(tmp_path / "file")
    assert (file.whole(100), file.guessed_code_page) == ("café €", guessed)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04 and so on", "workbook"),
        (b"a,b\n1,2\n" * 20 + b"\0", "binary"),
        (gzip.compress(b"a,b\n" * 100, mtime=0)[:-10], "damaged gzip"),
        (codecs.BOM_UTF16_LE + b"a\0b", "damaged"),
        (b"one\n" + b"x" * (limits.LINE_CHARACTERS + 1), "line 2 is longer"),
    ],
    ids=["zip", "binary", "cut gzip", "cut utf-16", "long line"],
)
def test_what_is_not_text_is_refused(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        lines_of(tmp_path, data)


def test_a_line_at_the_limit_is_read(tmp_path):
    assert len(lines_of(tmp_path, b"x" * limits.LINE_CHARACTERS + b"\ny")) == 2


def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="ordinary file"):
        TextFile(tmp_path / "pipe").whole(100)


def test_printable_text_cannot_steer_a_terminal():
    assert one_line("a\x1b[2J\x9b\u202e\nb") == "a\ufffd[2J\ufffd\ufffd b"
