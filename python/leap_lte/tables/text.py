"""Decoding a text file into blocks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator

from .. import _core
from ..errors import InputError
from .archives import Member, damage_named
from .mapping import Layout

MAX_LINE_BYTES = 1 << 20
BLOCK_BYTES = 8 << 20
#: The guess for UTF-8 with a few stray bytes, each of which becomes U+FFFD.
DAMAGED_UTF8 = "utf-8 with stray bytes"
#: Text in a code page passes for UTF-8 only here and there, so it stays well under this ratio.
_CHARACTERS_PER_STRAY_BYTE = 5

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark or a pattern of zero bytes gives away."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > max(len(head[:400]) // 8, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_encoding(head: bytes) -> str | None:
    match = re.match(rb"""<\?xml[^>]*encoding=["']([-\w]+)""", head[:200])
    name = match[1].decode().lower() if match else ""
    # Files that say GB2312 or GBK often hold characters of the larger set.
    return (
        "gb18030" if name.startswith("gb") else name if re.fullmatch(r"iso-8859-[1-9]|windows-125[0-8]", name) else None
    )


def _decodes(block: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(block)
    except UnicodeDecodeError:
        return False
    return True


def _guess_encoding(block: bytes) -> str:
    if _decodes(block, "utf-8"):
        return "utf-8"
    # A stray byte must not turn all other accents into those of a code page.
    text = block.decode(errors="replace")
    if len(text) - len(text.encode("ascii", "ignore")) >= _CHARACTERS_PER_STRAY_BYTE * text.count("\ufffd"):
        return DAMAGED_UTF8
    # Chinese takes two high bytes a character, nearly always. Western text has them singly, between ASCII letters.
    runs = re.findall(rb"[\x80-\xff]+", block[: 1 << 20]) or re.findall(rb"[\x80-\xff]+", block)
    paired = sum(len(run) - len(run) % 2 for run in runs) >= 0.8 * sum(map(len, runs))
    if paired and _decodes(block, "gb18030"):
        return "gb18030"
    return "cp1252" if _decodes(block, "cp1252") else "latin-1"


class TextFile:
    def __init__(self, member: Member, layout: Layout) -> None:
        self.member, self.layout = member, layout
        #: The code page, if nothing but a guess stands behind it.
        self.guessed_encoding: str | None = None
        self._read_bytes = 0

    def _read(self, size_bytes: int) -> bytes:
        with damage_named(self.member.name):
            block = self.member.stream.read(size_bytes)
        self._read_bytes += len(block)
        return block

    def rest_of_block(self) -> bytes:
        """Reads on to the next multiple of `BLOCK_BYTES`."""
        return self._read(-self._read_bytes % BLOCK_BYTES)

    def chunks(self, size_bytes: int | None = None) -> Iterator[bytes]:
        """The text as UTF-8, cut anywhere. A guess of the encoding sees a whole block, however small the chunks."""
        block = self._read(size_bytes := size_bytes or BLOCK_BYTES)
        encoding, decoder, lines = marked_encoding(block) or self.layout.encoding or _declared_encoding(block), None, 1
        while True:
            # While a file is ASCII, its encoding neither shows nor matters.
            if decoder is None and (encoding or not block.isascii()):
                if encoding is None:
                    block += self.rest_of_block()
                    encoding = _guess_encoding(block)
                    self.guessed_encoding = None if encoding == "utf-8" else encoding
                codec, errors = ("utf-8", "replace") if encoding == DAMAGED_UTF8 else (encoding, "strict")
                decoder = codecs.getincrementaldecoder(codec)(errors)
            try:
                text = decoder.decode(block, final=not block).encode() if decoder else block
            except UnicodeError as error:
                row = lines + block.count(b"\n", 0, getattr(error, "start", 0))
                is_dump = self.member.kind == "xml" and self.layout.section == "cells"
                hint = "save it as UTF-8" if is_dump else self.layout.hint("encoding", "save it as UTF-8")
                raise InputError(f"{self.member.name}, row {row}: is not valid {encoding} text; {hint}") from error
            if not block:
                return
            lines += _core.count_lines(text)
            yield text
            block = self._read(size_bytes)

    def blocks(self) -> Iterator[bytes]:
        """The text cut at line ends outside quotes."""
        rest, lines = b"", 1
        for chunk in self.chunks():
            # The start of an unfinished line is set aside, so that the usual block is copied only once.
            cut = chunk.rfind(b"\n") + 1
            text, unfinished = b"".join([rest, memoryview(chunk)[:cut]]), chunk[cut:]
            if not cut or len(unfinished) > MAX_LINE_BYTES or re.search(b"[\r\0]", unfinished):
                text, unfinished = text + unfinished, b""
            if b"\r" in text:
                held = b"\r" if text.endswith(b"\r") else b""
                text = _core.with_line_feeds(text[: len(text) - len(held)]) + held
            self._check(text, lines)
            end = text.rfind(b"\n") + 1
            if b'"' in text and (quotes := text.count(b'"', 0, end)) % 2:
                text, unfinished = text + unfinished, b""
                while quotes % 2 and len(text) - end <= MAX_LINE_BYTES:
                    start = text.rfind(b"\n", 0, end - 1) + 1
                    quotes, end = quotes - text.count(b'"', start, end), start
                # A lone quote inside a field, such as an inch mark, opens nothing.
                end = text.rfind(b"\n") + 1 if quotes % 2 or len(text) < BLOCK_BYTES // 4 else end
            if end:
                lines += _core.count_lines(block := text[:end])
                yield block
            rest = text[end:] + unfinished
        if rest := rest.rstrip(b"\r\x1a"):
            yield rest + b"\n"

    def _check(self, text: bytes, first_row: int) -> None:
        def refuse(position: int, cause: str) -> InputError:
            row = first_row + text.count(b"\n", 0, position)
            return InputError(f"{self.member.name}, row {row}: {cause}")

        start = 0
        while len(text) - start > MAX_LINE_BYTES:
            if (end := text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)) < 0:
                raise refuse(start, f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MB")
            start = end + 1
        if (position := text.find(b"\0")) >= 0:
            raise refuse(position, "holds a zero byte: the file is damaged, or is not a table")
