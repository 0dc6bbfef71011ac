import pytest

from modem.errors import InputError
from modem.io.text import detect_encoding, read_text, read_toml

TEXT = "# durée in µs\nrate = 5\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.txt"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *(("", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "cp1252")),
        *(("\ufeff", name) for name in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")),
    ],
)
def test_any_editors_file_reads_the_same(path, mark, encoding, newline):
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path) == TEXT


def test_pasted_spaces_and_an_old_end_mark_are_cleaned(path):
    path.write_bytes("rate\xa0= 5\n\x1a".encode())
    assert read_text(path) == "rate = 5\n"


def test_a_head_cut_inside_a_character_is_still_utf8():
    assert detect_encoding("5 µ".encode()[:-1]) == "utf-8"


def test_the_size_limit(path):
    path.write_bytes(b"x" * 1001)
    assert len(read_text(path, 1001)) == 1001
    with pytest.raises(InputError, match="larger than the limit of 1,000 bytes"):
        read_text(path, 1000)


def test_what_cannot_be_read_is_named(path):
    for wrong in (path, path.parent):
        with pytest.raises(InputError, match=f"cannot read .*{wrong.name}"):
            read_text(wrong)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = 1\na" + ".a" * 30_000 + " = 1", "line 2 has a key of more than the limit of 16 parts"),
        ("[a" + """ . "\\"" .'#'""" * 9000 + "]", "16 parts"),
        ("a = " + "9" * 5000, "200 digits"),
        ("a = 0x" + "f_f" * 5000, "200 digits"),
        ("a = " + "[" * 9000, "nested too deeply"),
        ("a = = 1", "line 1"),
    ],
    ids=range(6),
)
def test_toml_past_a_limit_is_refused_but_a_comment_is_not(tmp_path, text, cause):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_toml(path)
    path.write_text(f"# {text.splitlines()[-1]}\na.b = 1.5")
    assert read_toml(path) == {"a": {"b": 1.5}}
