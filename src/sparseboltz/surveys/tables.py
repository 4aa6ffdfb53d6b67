"""Decode a text file and split it into rows of cells, detecting its encoding and delimiter."""

import codecs
import contextlib
import csv
import io
import re
import string
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice

Row = tuple[int, list[str]]  # a line's number, and its cells

#: The usual ways to write that there is no answer, in the form that `key` returns.
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "#null!", "none", "<na>", ".", "-", "?"}
MISSING |= {f".{letter}" for letter in string.ascii_lowercase}  # Stata's
MARKS = ("#", "%")  # start a comment, as NumPy and MATLAB write it, or name a column
IN_WORDS = (
    "If the answers are words, export them as numeric codes, or number them yourself, as in "
    "initial=pandas.read_csv(path)[column].map({'Disagree': -1, 'Agree': 1})"
)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    *("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp932", "gbk", "latin-1"),
    *("cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874", "cp949", "cp950"),
    *("cp437", "cp852", "cp866", "koi8_r", "euc_jp", "iso8859_2", "iso8859_15"),
]
_DASHES = dict.fromkeys(map(ord, "−–—‐‑‒"), "-")
_FULL_WIDTH_OFFSET = 0xFEE0  # from an ASCII character to its full-width form in East Asian text
# A header of comma-separated names, of which the first is "#" or starts as "# of children" does.
_HASH_AS_NAME = re.compile(r'^ *"?#( *"? *, *[^\s,]| [^,\n]*,[^\s,\d])', re.MULTILINE)
_SAMPLE = 2000  # lines that decide the delimiter

#: Whatever could be a number in some spelling.
NUMERIC = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def tidy(cell: str) -> str:
    """Return a cell without padding or invisible characters, and with ASCII dashes and digits."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_DASHES)
        cell = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - _FULL_WIDTH_OFFSET), cell)
        cell = " ".join(re.sub("[\ufeff\u200b\u200e\u200f]", "", cell).split())
    return cell.strip()


def key(name: str) -> str:
    """Return the form in which names and words are compared, which ignores case and spacing."""
    return " ".join(tidy(name).casefold().split())


def is_comment(cells: list[str]) -> bool:
    """Return whether a row starts with a # that stands alone. It may still be the header."""
    return cells[0][:2].rstrip() == "#"


def decode(content: bytes, column: str | None) -> str:
    """Return the text of a file, whose encoding is unknown.

    A byte order mark decides, and so do the many zero bytes of UTF-16. Otherwise the text is UTF-8
    if it can be. Failing that, it is in the first code page that shows the name `column`, or else
    in the first that can decode it.
    """
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError("this is an old workbook or an archive; save or unpack it as CSV")
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, None)
    head = content[:400]
    if not encoding and head.count(0) > len(head) / 4:
        little_endian = head[1::2].count(0) > head[::2].count(0)
        encoding = "utf-16-le" if little_endian else "utf-16-be"
    # Digits are the same in every code page, so only the column's name can tell them apart.
    # A statistical detector has too little text in a header, and guesses wrong.
    fallback = None
    candidates = [encoding] if encoding else ["utf-8-sig", *_CODE_PAGES]
    for name in candidates:
        try:
            text = content.decode(name)
        except UnicodeDecodeError:
            continue
        if re.search("[\x00-\x08]", text):  # only binary data has these control characters
            break
        if name.startswith("utf") or not column or key(column) in key(text[:100_000]):
            return text.removesuffix("\x1a")  # the mark with which DOS ends a file
        fallback = fallback or text
    if fallback is None:
        raise ValueError("this is neither text nor a .npy array")
    return fallback


def rows(text: str) -> Iterator[Row]:
    """Return an iterator over the rows that are not empty, each as its line's number and cells."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=(.)"?[^\n]*', text)  # Excel's way to declare the delimiter
    if declared:
        return _split(text[declared.end() :], declared[1])
    return _split(text, _delimiter(text))


def _split(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not empty. A space as the delimiter stands for any white space."""

    def lines() -> Iterator[str]:
        for line in io.StringIO(text, newline="\n"):
            if line.startswith("# ") and line.count('"') % 2:  # a comment opens no quotation
                line = line.replace('"', "")
            trimmed = " ".join(line.split()) if delimiter == " " else line.rstrip(" \n")
            yield trimmed + "\n"

    # Padding after a closing quote is harmless. Strictness is for a quote that is never closed,
    # which would swallow the rows below it.
    text = re.sub(f'" +(?={re.escape(delimiter)})', '"', text)
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            cells = [tidy(cell) for cell in row]
            if delimiter in " \t" and cells[1:] and cells[0] in MARKS:
                # This is a column's name or a comment's mark. It keeps its delimiter, so that
                # layout.py can tell which from the width of the table.
                cells[0] += delimiter
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line}: check the quotation marks ({error})") from None


def _delimiter(text: str) -> str:
    """Return the delimiter that best splits the rows with numbers among the first lines.

    A candidate must split most of those rows. Its score is how many of them then have the same
    number of cells.
    """
    scores = {}
    for delimiter in "\t;|, ":
        sample: list[list[str]] = []
        with contextlib.suppress(ValueError):  # reported later, if this is the delimiter
            sample.extend(cells for _, cells in islice(_split(text, delimiter), _SAMPLE))
        sample = [cells for cells in sample if not is_comment(cells)]
        numeric = [cells for cells in sample if any(map(NUMERIC.fullmatch, cells))]
        n_split = sum(len(cells) > 1 for cells in numeric)
        if 2 * n_split <= len(numeric):
            continue
        # A header with commas in it shows that the commas below are not decimal marks.
        savetxt_header = re.match(r"(# .*\n)*# .*,.*\n[^#]", text)
        has_header = savetxt_header or _HASH_AS_NAME.search(text[:100_000])
        if delimiter == "," and not has_header and _decimal_commas(sample, text):
            continue
        widths = Counter(map(len, numeric))
        scores[delimiter] = max(widths.values())
    if not scores:
        return "\x1f"  # a character that text does not contain, so that there is one column
    # Commas and spaces also occur inside cells, so the rarer marks win unless they fit badly.
    best = max(scores.values())
    return next(mark for mark, score in scores.items() if 2 * score > best)


def _decimal_commas(sample: list[list[str]], text: str) -> bool:
    """Return whether rows such as 0,25 are one column with decimal commas, and not two columns.

    `sample` holds the first rows of `text`, split at the commas. If nothing in the file decides
    between the two readings, a ValueError is raised.
    """
    start = next(k for k, cells in enumerate(sample) if any(map(NUMERIC.fullmatch, cells)))
    body = [",".join(cells) for cells in sample[start:]]
    number = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
    if re.search(r'\d"?, +"?\d|\d",', text[:100_000]):  # a space or a quote beside the comma
        return False
    if not all(number.fullmatch(row) or row.casefold() in MISSING for row in body):
        return False
    if start:  # the header tells how many columns there are
        return len(sample[start - 1]) == 1
    # Nobody writes −0 or 05 as a whole number, and a table's rows all have one length.
    if any(re.match(r"-0,|.*,0\d", row) or "," not in row for row in body):
        return True
    raise ValueError(
        f"{body[0]!r} may be one number with a decimal comma or two columns; add a header line"
    )
