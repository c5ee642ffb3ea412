"""Small text files read the same however they were saved."""

import gzip
import io
import random
import sys

import pytest

from ewcg import EwcgWarning, InputError
from ewcg.formats import text
from ewcg.formats.text import read_text

pytestmark = pytest.mark.filterwarnings("error")
TEXT = "town = 'Zürich'\nmin = -2\n"


def saved(tmp_path, data):
    (tmp_path / "file.txt").write_bytes(data)
    return tmp_path / "file.txt"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_line_ends(tmp_path, monkeypatch, encoding, end, mark, pack):
    monkeypatch.setattr(text, "BLOCK_BYTES", 17)
    data = pack((mark + TEXT.replace("\n", end)).encode(encoding))
    assert read_text(saved(tmp_path, data)) == TEXT


def test_a_guessed_code_page_draws_a_warning_unless_only_comments_need_it(tmp_path):
    with pytest.warns(EwcgWarning, match="line 1 is not UTF-8.*cp1252"):
        assert read_text(saved(tmp_path, TEXT.encode("cp1252"))) == TEXT
    assert read_text(saved(tmp_path, b"# 20 \xb0F\na = '\xc3\xa9'")) == "# 20 °F\na = 'é'"


def test_a_named_encoding_is_used_unless_a_mark_says_otherwise(tmp_path):
    assert read_text(saved(tmp_path, "Омск".encode("cp1251")), "cp1251") == "Омск"
    assert read_text(saved(tmp_path, "Омск".encode("utf-16")), "cp1251") == "Омск"
    assert read_text(saved(tmp_path, TEXT.encode("utf-16-be")), "utf-16") == TEXT


def test_standard_input(monkeypatch):
    packed = gzip.compress(TEXT.encode("utf-16"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed)))
    assert read_text("-") == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (random.Random(0).randbytes(5000), "binary data"),
        (bytes(100), "binary data"),
        (b"PK\x03\x04rest", "zip archive"),
        (gzip.compress(TEXT.encode())[:-6], "damaged or incomplete gzip"),
        (TEXT.encode("utf-16")[:-1], "not valid utf-16"),
    ],
    ids=["random", "zeros", "zip", "short gzip", "short UTF-16"],
)
def test_files_that_are_not_text(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(tmp_path, data))


def test_paths_and_encodings_that_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match="there is no file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    for encoding in ("klingon", "zlib", "rot13"):
        with pytest.raises(InputError, match="unknown encoding"):
            read_text(saved(tmp_path, b"a"), encoding)


def test_a_gzip_bomb_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1 << 20)
    with pytest.raises(InputError, match="over 1 MB"):
        read_text(saved(tmp_path, gzip.compress(b" " * (1 << 20)) * 10_000))
