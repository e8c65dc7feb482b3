import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lie_observers.errors import InputError
from lie_observers.files.textfile import MAX_DOCUMENT, MAX_LINE, read_lines, read_text, read_yaml

TEXT = "time (µs),gyro (°/s)\n1,2\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, codec, end):
    path = tmp_path / "log.csv"
    path.write_bytes(TEXT.replace("\n", end).encode(codec))
    assert read_text(path) == TEXT
    assert list(read_lines(path)) == TEXT.splitlines()


def test_gzip_and_zeros_after_a_power_loss(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(TEXT.encode()))
    (tmp_path / "b").write_bytes(TEXT.encode() + bytes(3 * MAX_LINE))
    assert list(read_lines(tmp_path / "a")) == list(read_lines(tmp_path / "b")) == TEXT.splitlines()


def test_a_code_page_can_be_named(tmp_path):
    (tmp_path / "a").write_bytes("角速度X(°/s)".encode("gbk"))
    assert read_text(tmp_path / "a", "gbk") == "角速度X(°/s)"
    with pytest.raises(InputError, match="no text encoding"):
        read_text(tmp_path / "a", "klingon")


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("read", "content", "cause"),
    [
        (lambda path: list(read_lines(path)), b"1" * (MAX_LINE + 1), "a line of more than"),
        (read_text, b"1\n" * MAX_DOCUMENT, "more than"),
        (read_text, bytes(range(256)), "not a text file"),
        (read_yaml, b"[" * 5000, "nests deeper"),
        (read_yaml, ALIASES.encode(), "holds more than"),
        (read_yaml, b"a: 1\nb: [1\n", "not valid YAML on line 3"),
        (read_yaml, b"a: 2024-13-45", "not valid YAML"),
    ],
    ids=range(7),
)
def test_refusals_name_their_cause(tmp_path, read, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "file")


def test_opencv_yaml(tmp_path):
    (tmp_path / "a").write_text("%YAML:1.0\nrate: 20\n")
    assert read_yaml(tmp_path / "a") == {"rate": 20}


@given(st.binary(max_size=60) | st.text("[]{}:,-&*!?|>%#'\" \n\tab1.", max_size=30).map(str.encode))
def test_any_bytes_give_a_value_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "arbitrary.yaml"
    path.write_bytes(content)
    try:
        read_yaml(path)
    except InputError as error:
        message = str(error)
    else:
        message = str(path)
    assert str(path) in message
