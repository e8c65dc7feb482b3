"""The one place where the bytes of a text file become text, and the limits on what is read.

A byte-order mark or the zero bytes of UTF-16 and UTF-32 give the encoding. Any other file is UTF-8,
and a byte that is not valid there is taken as Windows-1252. Gzip is decompressed as it is read.
"""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lie_observers.errors import InputError, SettingError

MAX_LINE = 1 << 20  # characters
MAX_DOCUMENT = 1 << 20  # characters in a file that is read whole, such as YAML
MAX_NESTING = 32  # levels of YAML
MAX_YAML_VALUES = 200_000  # with every alias written out

# The byte-order marks of UTF-32 begin with those of UTF-16, so they come first.
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_BY_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1c-\x1f]")
# BOMs of joined files, DOS's end of file, the zeros that a power loss leaves, and odd spaces.
_TIDY = str.maketrans("\xa0\u202f\u2009", "   ", "\ufeff\u200b\x1a\x00")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("lie_observers.cp1252", _as_windows_1252)


def read_lines(path: Path, encoding: str = "") -> Iterator[str]:
    """Stream a file's lines without their ends. `encoding` is for a file without a BOM."""
    with _opened(path, encoding) as text:
        rest = ""
        while block := text.read(1 << 16):
            if not block.isascii() or "\x00" in block or "\x1a" in block:
                block = block.translate(_TIDY)
            *lines, rest = (rest + block).split("\n")
            if len(lines[0] if lines else rest) > MAX_LINE:
                raise InputError(
                    f"{path} has a line of more than {MAX_LINE:,} characters, the most that is "
                    "read. Give a text file with one record on each line."
                )
            yield from lines
        if rest:
            yield rest


def read_text(path: Path, encoding: str = "") -> str:
    """The whole of a small file, with every line ended by a line feed."""
    with _opened(path, encoding) as text:
        whole = text.read(MAX_DOCUMENT + 1)
    if len(whole) > MAX_DOCUMENT:
        raise InputError(
            f"{path} has more than {MAX_DOCUMENT:,} characters, the most that is read of a file "
            "of settings or calibration. Check that it is the right file."
        )
    return whole.translate(_TIDY)


def read_yaml(path: Path) -> Any:
    """The value of a YAML file, None if it is empty. OpenCV's `%YAML:1.0` line is passed over."""
    import yaml

    text = re.sub(r"\A\s*%YAML:.*", "", read_text(path))
    try:
        check_yaml_size(text, str(path))
        return yaml.safe_load(text)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, LookupError, AttributeError, TypeError) as error:
        # PyYAML lets the errors of its constructors through, as for the date 2024-13-45.
        mark = getattr(error, "problem_mark", None)
        line = f" on line {mark.line + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(
            f"{path} is not valid YAML{line}: {problem}. Correct it, and indent with spaces."
        ) from None


def check_yaml_size(text: str, name: str) -> None:
    """Refuse YAML that nests too deep or that its aliases blow up, before any of it is built."""
    import yaml

    total = 0
    sizes: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, yaml.SafeLoader):
        total += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, total))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_collections.pop()
            sizes[anchor] = total - before
        if len(open_collections) > MAX_NESTING or total > MAX_YAML_VALUES:
            raise InputError(
                f"{name} nests deeper than {MAX_NESTING} levels or holds more than "
                f"{MAX_YAML_VALUES:,} values, the most that is read. Check that it is the right "
                "file."
            )


@contextmanager
def _opened(path: Path, encoding: str) -> Iterator[io.TextIOWrapper]:
    try:
        with ExitStack() as stack:
            raw: Any = stack.enter_context(open(path, "rb"))
            if raw.peek(2)[:2] == b"\x1f\x8b":
                raw = stack.enter_context(gzip.GzipFile(fileobj=raw))
            start = raw.peek(4096)[:4096]
            codec = _detected_encoding(start) or _checked_encoding(encoding)
            errors = "lie_observers.cp1252" if codec == "utf-8" else "replace"
            _refuse_binary(path, start.decode(codec, errors))
            yield io.TextIOWrapper(raw, codec, errors)
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"Cannot read {path}: {reason}. Give the path of a whole, readable text file."
        ) from None


def _detected_encoding(start: bytes) -> str:
    for bom, codec in _BOMS:
        if start.startswith(bom):
            return codec
    return _BY_ZEROS.get("".join("x" if byte else "0" for byte in start[:4]), "")


def _checked_encoding(encoding: str) -> str:
    try:
        b"text".decode(encoding or "utf-8", "replace")
    except (LookupError, ValueError):
        raise SettingError(
            f"{encoding!r} is no text encoding. Give a name such as cp1251, gbk or shift_jis."
        ) from None
    return codecs.lookup(encoding or "utf-8").name


def _refuse_binary(path: Path, start: str) -> None:
    start = start.rstrip("\x00")
    # A serial log may begin with a few bytes of noise, so some are let through.
    if len(_CONTROL.findall(start)) + start.count("\x00") > max(4, len(start) // 25):
        raise InputError(
            f"{path} is not a text file, and its format is not read. Export it as CSV."
        )
