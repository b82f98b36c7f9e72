"""Text comes back as it was saved, however short, and however little it looks like a language."""

from pathlib import Path

import pytest
from hypothesis import given, strategies as st

from qeed_lab import InputError
from qeed_lab.files.text import read_text, write_text

TEXTS = ["4 µs", "a: µ\n", "90°", "t (µs)\tT (°C)\n" + "1.5\t2.25\n" * 500, "a: ÀÉÎÕÜ ñ\n"]
TEXTS += ["# coding: cp1252\na: 4 µs\n", "1\n" * 9000 + "µ" + "1\n" * 9001, "°,µ\n1,2\n"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_signs_survive_each_encoding(encoding):
    for text in TEXTS:
        Path("a.txt").write_bytes(text.encode(encoding))
        assert read_text("a.txt") == text


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\r\x1a\ufeff")))
def test_what_we_write_is_read_back(text):
    assert read_text(write_text("a.txt", text)) == text


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-32"])
def test_another_encoding_is_refused_with_the_way_out(encoding):
    Path("a.txt").write_bytes("t,p1\n1,2\n".encode(encoding))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_text("a.txt")
