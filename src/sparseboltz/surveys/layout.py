"""Find the header and the answers among the rows of a table.

Files often have titles or comments above the table, and summaries below it. The rules are:

1. The header is the row that holds the column's name. Without a name, it is the first row of
   words that spans the table, counting from the last title or preamble.
2. Rows right under it that belong to no respondent continue the header. A warning says so.
3. Every other row below it is an answer, or an error.
"""

import functools
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from .._support import checks
from .tables import IN_WORDS, MARKS, NUMERIC, Row, is_comment, key

Cell = tuple[int, str]  # a line's number, and the text in the chosen column
Column = str | int | None
_SAMPLE = 2000  # rows that decide where the header is and which columns hold numbers
_LAST_ROWS = 12  # rows at the end that are searched for summaries
_INDEX_NAMES = ("", "unnamed: 0", "...1")  # what pandas and R call a column of row numbers
# A cell that is more likely a damaged number than a name, such as "$5", "3%", "inf" or "#DIV/0!".
_DAMAGED_NUMBER = re.compile(
    r"\W+\d+\W*|\d+\W+|(.*[^\w.])?\d+[.,]\d+\W*|[+-]?inf(inity)?|#\S+[!?]", re.I
)
# The label of a row that summarises the answers, such as "Total" or "Std. dev.".
_SUMMARY = re.compile(
    r"(grand |column |sub)?(totals?|sum|mean|average|avg|median|mode|count|variance|minimum|maximum"
    r"|s\.? ?d|s\.?e\.?m|st(andar)?d?\.? ?(dev(iation)?|err(or)?)|std|valid n|summe|mittelwert)"
    r"( (score|value|rating|answer)s?)?\W*(\(.*\))?"
)
_MAYBE_SUMMARY = {"n", "m", "se", "min", "max", "var", "range"}  # or an answer, or a name


def choose(column: Column, names: list[str], candidates: Sequence[int]) -> int:
    """Return the position of `column` among the columns with these `names`.

    A name is matched exactly if it can be, and otherwise without regard to case and spacing. If
    `column` is None, the result is the only one of the `candidates`, which are positions. A
    ValueError is raised if there is no such column, or more than one.
    """

    def listing(positions: Sequence[int]) -> str:
        return ", ".join(repr(names[k]) if names[k] else str(k) for k in positions[:20])

    if isinstance(column, str):
        matches = [k for k, name in enumerate(names) if name == column]
        matches = matches or [k for k, name in enumerate(names) if key(name) == key(column)]
        if len(matches) > 1:
            raise ValueError(f"{column!r} names the columns at {matches}; give a position")
        if matches:
            return matches[0]
        if not column.isdecimal():
            known = listing(range(len(names)))
            raise ValueError(f"no column is named {column!r}; the columns are {known}")
    if column is not None:
        return checks.whole("column", int(column), 0, len(names) - 1)
    if len(candidates) != 1:
        among = listing(candidates or range(len(names)))
        raise ValueError(f"which column holds the opinions? Set column to one of {among}")
    return candidates[0]


def _has_number(cells: list[str]) -> bool:
    return any(map(NUMERIC.fullmatch, cells))


def _fits(names: list[str], width: int) -> bool:
    """Return whether these names cover a table of this width, with only empty ones beyond it."""
    return len(names) >= width and not any(names[width:])


def _names_in_comment(words: list[str], width: int) -> list[str]:
    """Return the names of `width` columns from the words of a comment, or [] if it has none.

    numpy.savetxt writes its header as a comment, whose delimiter need not be that of the table.
    """
    if _fits(words, width):
        return words
    if words[1:] and any(" " in word for word in words):  # the file's delimiter has split them
        return []
    text = " ".join(words)
    splits = ([name.strip() for name in text.split(mark)] for mark in (",", ";", None))
    return next((names for names in splits if len(names) == width), [])


class _Sample:
    """The first rows of a file, with methods that find the header among them.

    Attributes
    ----------
    rows, lines
        The cells of each row, and the number of its line. "Row k" is an index into these.
    missing
        The words that stand for no answer.
    numeric
        For each row, whether it holds a number and is no comment.
    width, widest
        The most common number of cells in those rows, and the largest.
    """

    def __init__(self, rows: list[Row], missing: set[str]) -> None:
        self.lines = [line for line, _ in rows]
        self.rows = [cells for _, cells in rows]
        self.missing = missing
        self.numeric = [_has_number(cells) and not is_comment(cells) for cells in self.rows]
        widths = [len(cells) for k, cells in enumerate(self.rows) if self.numeric[k]]
        if not widths:
            raise ValueError(f"no numbers found. {IN_WORDS}")
        self.width = Counter(reversed(widths)).most_common(1)[0][0]  # a tie goes to the later
        self.widest = max(widths)

    def names(self, k: int) -> list[str]:
        """Return the names that the columns have if row k is the header, or [] if it cannot be.

        A leading # or % may be the mark of a comment, or the name of the first column.
        """
        cells = self.rows[k]
        mark = cells[0][:2].rstrip()
        if mark not in MARKS or self.is_named_by_mark(k):
            return [cells[0].strip(), *cells[1:]]
        first_name = cells[0][1:].strip()
        words = [first_name, *cells[1:]] if first_name else cells[1:]
        names = _names_in_comment(words, self.width)
        if names:
            return names
        if not first_name and _fits(cells, self.width):  # one name short, so the mark is a name
            return [mark, *words]
        return [] if is_comment(cells) else cells

    def is_named_by_mark(self, k: int) -> bool:
        """Return whether row k surely starts with a column that is called # or %."""
        cells = self.rows[k]
        first, *others = cells
        if first.endswith("\t"):  # with a cell too many, the mark is a comment's
            return any(others) and len(cells) >= self.width and not any(cells[self.widest :])
        return first in MARKS and any(others)

    def is_remark(self, k: int) -> bool:
        """Return whether row k is a comment, and not a full row of names that starts with #."""
        full = self.is_named_by_mark(k) and len(self.rows[k]) >= self.width
        return is_comment(self.rows[k]) and not full

    def is_word(self, cell: str) -> bool:
        """Return whether a cell is neither a number nor a missing answer."""
        return key(cell) not in self.missing and not NUMERIC.fullmatch(cell)

    def spans(self, k: int) -> bool:
        """Return whether row k spans the table, as a header does. A title fills one cell only."""
        names = self.names(k)
        if len(names) == 1 and self.width == 2:  # R writes no name above its row names
            next_row = self.rows[min(k + 1, len(self.rows) - 1)]
            return next_row[0] == "1" or k + 1 == self.first_number
        return len(names) >= self.width - 1 and bool(names) and (self.width == 1 or any(names[1:]))

    @functools.cached_property
    def first_number(self) -> int:
        """The index of the first row that holds a number and is as wide as the table."""
        return next(
            k for k, cells in enumerate(self.rows) if self.numeric[k] and len(cells) >= self.width
        )

    def header_with(self, column: str) -> int | None:
        """Return the index of the header that holds the name `column`, or None if none does."""
        # A number counts as a name only in the first row, and only beside a word.
        found = [
            k
            for k, cells in enumerate(self.rows)
            if key(column) in map(key, chain(cells, self.names(k)))
            and (not NUMERIC.fullmatch(column) or (k == 0 and any(map(self.is_word, cells))))
        ]
        # A title may repeat the column's name; the header is as wide as the table.
        wide = [k for k in found if len(self.names(k)) >= self.width - 1]
        # So may a comment, which is the header only if no row above the answers has the name.
        wide = [k for k in wide if k < self.first_number and not self.is_remark(k)] or wide
        # Of several such rows in succession, the header is the last.
        return next((k for k in wide if k + 1 not in wide), None)

    def header_by_shape(self) -> int | None:
        """Return the index of the row that looks like the header, or None if none does."""
        start = self.first_number
        # A simulator's preamble: titles, then settings as a row of names over a row of numbers.
        after = self.rows[start + 1 : start + 3]
        preamble = start > 1 and len(after) == 2 and not self.spans(0) and self.spans(start - 1)
        names_again = preamble and self.width > 1 and all(map(self.is_word, after[0]))
        if names_again and _has_number(after[1]):
            return start + 1

        # In two cases the first row with a number is itself the header.
        first = self.rows[start]
        rest = self.rows[start + 1 :]
        # pandas heads an unnamed column with 0, over an index whose own name is empty.
        from_pandas = first == ["", *map(str, range(self.width - 1))] and rest and rest[0][0]
        # One name may be a number, such as a year, while another is a word above numbers.
        word_over_numbers = start == 0 and any(
            self.is_word(cell) and all(NUMERIC.fullmatch(row[k]) for row in rest if k < len(row))
            for k, cell in enumerate(first)
        )
        if self.width > 1 and rest and (from_pandas or word_over_numbers):
            return start

        with_words = [k for k in range(start) if any(map(self.is_word, self.rows[k]))]
        last_setting = max((k for k in range(start) if self.numeric[k]), default=-1)
        candidates = [k for k in with_words if self.spans(k) and k > last_setting]
        # A comment, and what a blank line or a row of another shape sets off, is a title.
        for k in candidates[:-1]:
            joined = self.lines[k + 1] == self.lines[k] + 1 or self.double_spaced
            same_shape = len(self.rows[k]) == len(self.rows[k + 1]) and k + 1 in candidates
            if joined and (same_shape or k + 1 not in with_words) and not self.is_remark(k):
                return k
        return candidates[-1] if candidates else None

    @functools.cached_property
    def double_spaced(self) -> bool:
        """Whether a blank line follows every row, so that blank lines mean nothing."""
        return all(b - a > 1 for a, b in zip(self.lines, self.lines[1:], strict=False))

    def first_answer(self) -> int:
        """Return the index of the first answer, below any comments and titles, without a header."""
        start = self.first_number
        # The first answers may be missing, and so stand above the first number.
        while start > 0:
            above = self.rows[start - 1]
            if is_comment(above) or (self.is_word(above[0]) and not self.numeric[start - 1]):
                break
            start -= 1
        return start

    def continues_header(self, names: list[str], k: int) -> bool:
        """Return whether row k belongs to the header with these names, and to no respondent."""
        cells = self.rows[k]
        below = self.rows[k + 1 :]
        if any('"ImportId"' in cell for row in self.rows[k : k + 2] for cell in row):  # Qualtrics
            return True
        if self.width == 1 or not below or not any(cells):
            return False
        first_cell = key(cells[0]).replace(" ", "")
        if first_cell and first_cell == key(names[0]).replace(" ", ""):  # repeats the first name
            return not _has_number(cells)
        # Otherwise the row must lack the identifier with which every row below it starts.
        lacks_id = (len(cells) < self.width and not _has_number(cells)) or not cells[0]
        if not (lacks_id and all(row[0] for row in below)):
            return False
        # Numbers there are labels only under a name that spans several columns, or beside a word.
        numbers_below = [
            _has_number([row[j] for row in below if j < len(row)]) for j in range(len(cells))
        ]
        spanned = any(cell and not name for cell, name in zip(cells, names, strict=False))
        return spanned or any(
            self.is_word(cell) and (over_numbers or not _has_number(cells))
            for cell, over_numbers in zip(cells, numbers_below, strict=True)
        )


def cells(
    rows: Iterator[Row], column: Column, missing: set[str], notes: list[str]
) -> Iterator[Cell]:
    """Yield the line's number and the chosen column's cell, for every row of answers.

    `missing` holds the words for no answer. A guess that the user should check is described in
    `notes`, and a table that cannot be read safely raises a ValueError.
    """
    head = list(islice(rows, _SAMPLE))
    sample = _Sample(head, missing)
    width = sample.width

    # Find the header, and the row `start` at which the answers begin.
    header = sample.header_with(column) if isinstance(column, str) else None
    found_by_name = header is not None
    if not found_by_name:
        header = sample.header_by_shape()
    start = sample.first_answer() if header is None else header + 1
    names = [] if header is None else sample.names(header)
    if names and header is not None and isinstance(column, str):
        first = sample.rows[header][0]
        if key(first) == key(column) and first[1:].strip() == names[0]:  # such as "# of children"
            names[0] = first
    if header is not None and not found_by_name:
        skipped = [sample.rows[k] for k in range(header) if not sample.is_remark(k)]
        if any(len(row) == width and all(row) for row in skipped):
            line = sample.lines[header]
            notes.append(f"took line {line} as the header, and skipped the lines above")
    while names and start < len(head) and sample.continues_header(names, start):
        notes.append(f"took line {sample.lines[start]} as part of the header")
        start += 1
    body = head[start:]
    if not names and column is None and len(body) == 1:
        line, row = body[0]
        if not any(map(sample.is_word, row)):  # MATLAB writes a vector as one row
            yield from ((line, cell) for cell in row)
            return

    # Choose the column.
    full_rows = [row for _, row in body if len(row) >= width and not is_comment(row)]
    first_cells = [row[0] for row in full_rows]
    if len(names) == width - 1 > 0 and any(row[-1] for row in full_rows):
        # R writes no name above its row names. Unquoted decimal commas look much the same.
        counts_rows = first_cells == [str(k + 1) for k in range(len(first_cells))]
        if not counts_rows and all(re.fullmatch(r"\d+", row[-1]) for row in full_rows):
            raise ValueError(f"line {body[0][0]} has more cells than the header above it")
        names = ["", *names]
    has_names = any(names)
    names = names + [""] * (width - len(names))
    candidates = [k for k in range(width) if any(NUMERIC.fullmatch(row[k]) for row in full_rows)]
    first_unnamed = has_names and (key(names[0]) in _INDEX_NAMES or not sample.rows[start - 1][0])
    first_is_index = first_unnamed and all(map(str.isdecimal, first_cells))
    if first_is_index and len(candidates) > 1 and candidates[0] == 0:
        del candidates[0]
    position = choose(column, names, candidates)
    if header is not None and not found_by_name and _DAMAGED_NUMBER.fullmatch(names[position]):
        line = sample.lines[header]
        name = names[position]
        raise ValueError(f"line {line}: {name!r:.40} is not a number; if it is a name, set column")
    first_cells_differ = len(set(first_cells)) == len(first_cells) > 1
    if has_names and position > 0 and first_cells_differ and first_cells[0] == "":
        notes.append(f"read line {body[0][0]} as an answer, although its first cell is empty")

    # Read the answers: those in the sample, and then the rest of the file.
    comment_lines = []
    last_rows = deque[Row](maxlen=_LAST_ROWS)
    previous_line = sample.lines[start - 1] if has_names else 0
    for line, row in chain(body, rows):
        # In a file of one column, a blank line is a missing answer.
        if width == 1 and previous_line and not sample.double_spaced:
            yield from ((blank, "") for blank in range(previous_line + 1, line))
        previous_line = line
        if is_comment(row):
            comment_lines.append(line)
            continue
        if any(row[len(names) :]):
            raise ValueError(f"line {line} has {len(row)} cells, where {len(names)} are expected")
        if len(row) < width and any(other[-1] for other in full_rows[:20]) and _has_number(row):
            raise ValueError(f"line {line} has {len(row)} cells, where {width} are expected")
        last_rows.append((line, row))
        if position < len(row):
            yield line, row[position]
        elif len(row) >= width:  # a full row that leaves out its empty end
            yield line, ""
        else:  # a remark, which the caller refuses because it is no number
            yield line, row[0]
    if comment_lines:
        notes.append(f"left out {len(comment_lines)} comments, from line {comment_lines[0]}")
    _refuse_summaries(list(last_rows), body, position, notes)


def _refuse_summaries(last: list[Row], first: list[Row], position: int, notes: list[str]) -> None:
    """Raise a ValueError if the table ends with summaries, such as a row of means.

    A summary is one of the `last` rows, with a label such as "Mean" that no other of the `first`
    and `last` rows has in that column. A doubtful row is only described in `notes`. The answers
    are in the column at `position`.
    """
    rows = dict(first + last).values()  # by line, so that a row in both counts once
    uses = Counter((k, cell) for row in rows for k, cell in enumerate(row))
    unique = [
        (line, cell) for line, row in last for k, cell in enumerate(row) if uses[k, cell] == 1
    ]
    sure = [(line, cell) for line, cell in unique if _SUMMARY.fullmatch(key(cell))]
    maybe = [(line, cell) for line, cell in unique if key(cell).rstrip(".:") in _MAYBE_SUMMARY]
    last_line, last_row = last[-1] if last else (0, [""])
    # Summaries end a table, so the last row is one too, unless it is just a remark.
    at_end = any(line == last_line for line, _ in sure + maybe) or not _has_number(last_row)
    if len(sure) > 1 or (at_end and (sure or len(maybe) > 1)):
        line, label = min(sure + maybe)
        raise ValueError(
            f"line {line} is headed {label!r}, and looks like a summary; remove the summary rows"
        )
    doubtful = sure + [(line, cell) for line, cell in maybe if line == last_line]
    if doubtful:
        line, label = doubtful[0]
        notes.append(f"read line {line} as an answer, although it is headed {label!r}")
    # A summary may also have no label, where most rows start with an identifier of their own.
    has_ids = all(uses[0, row[0]] == 1 for row in rows if row[0]) and uses[0, ""] < len(rows) / 2
    if position > 0 and has_ids and not last_row[0] and any(last_row[position : position + 1]):
        notes.append(f"read line {last_line} as an answer, although its first cell is empty")
