"""A table as Markdown, LaTeX or CSV. Text stays text in each."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "]": "{]}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "*": "{*}"}
LATEX |= {character: "\\" + character for character in "&%$#_{}"}
LATEX["±"] = r"$\pm$"
COLUMN_GAP = 3  # characters
CSV_SUFFIXES = {"value": "", "low": " low", "high": " high", "spread": " SD"}  # of the heading, by field of Figure


class Figure(NamedTuple):
    """A number to be shown with ``digits`` decimals, and perhaps its interval and its spread over seeds."""

    digits: int
    value: float
    low: float | None = None
    high: float | None = None
    spread: float | None = None

    def text(self, part: str) -> str:
        """The field named ``part``, or nothing if it has no value."""
        number = getattr(self, part)
        return "" if number is None or math.isnan(number) else f"{number:.{self.digits}f}"

    def __str__(self) -> str:
        spread = f" ± {self.text('spread')}" if self.text("spread") else ""
        interval = f" ({self.text('low')} to {self.text('high')})" if self.text("low") else ""
        return self.text("value") + spread + interval


@dataclass
class Table:
    """Rows under headings. Cells are text, plain numbers, ``Figure``s or None. The first column names the row."""

    headings: list[str]
    rows: list[list[Any]]

    def texts(self) -> list[list[str]]:
        """The headings, then the rows."""
        return [[_text(cell) for cell in row] for row in (self.headings, *self.rows)]

    def with_columns(self, columns: Sequence[int]) -> "Table":
        return Table([self.headings[n] for n in columns], [[row[n] for n in columns] for row in self.rows])

    def in_parts(self, characters: int) -> list["Table"]:
        """Tables that each start with the first column, and hold as many of the others as fit the ``characters``."""
        parts: list[list[int]] = [[]]
        used = 0
        for index, (heading, *cells) in list(enumerate(zip(*self.texts())))[1:]:
            width = max(map(len, [*heading.split(), *cells]), default=0) + COLUMN_GAP  # a heading wraps
            if parts[-1] and used + width > characters:
                parts.append([])
                used = 0
            parts[-1].append(index)
            used += width
        return [self.with_columns([0, *part]) for part in parts]

    def markdown(self) -> str:
        head, *rows = ([markdown_text(text) for text in row] for row in self.texts())
        alignments = ["---", *["---:"] * (len(head) - 1)]
        return "".join(f"| {' | '.join(row)} |\n" for row in (head, alignments, *rows))

    def latex(self) -> str:
        """A ``tabular`` that needs the package booktabs."""
        head, *rows = (
            " & ".join(text.translate(str.maketrans(LATEX)) for text in row) + r" \\" for row in self.texts()
        )
        start = r"\begin{tabular}{l" + "r" * (len(self.headings) - 1) + "}"
        return "\n".join([start, r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])

    def csv(self) -> str:
        """Intervals and spreads get further columns. Text that a spreadsheet would run gets a leading apostrophe."""
        columns = [(index, part) for index in range(len(self.headings)) for part in self._parts(index)]
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(_csv_field(self.headings[index] + CSV_SUFFIXES[part], "value") for index, part in columns)
        writer.writerows([_csv_field(row[index], part) for index, part in columns] for row in self.rows)
        return text.getvalue()

    def _parts(self, column: int) -> list[str]:
        """The fields of ``Figure`` that a column uses."""
        figures = [row[column] for row in self.rows if isinstance(row[column], Figure)]
        return [
            part
            for part in CSV_SUFFIXES
            if part == "value" or any(getattr(figure, part) is not None for figure in figures)
        ]


def markdown_text(text: str) -> str:
    """``text`` with a backslash before all that Markdown would read as markup."""
    return re.sub(r"[\\|*<>\[\]`&~$]|(?<!\w)_|_(?!\w)", r"\\\g<0>", text)


def _csv_field(cell: Any, part: str) -> Any:
    if isinstance(cell, Figure):
        return cell.text(part)
    if part != "value":
        return None
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) and not re.fullmatch(r"-[\d.]+", cell)
    return "'" + cell if is_formula else cell


def _text(cell: Any) -> str:
    if cell is None:
        return ""
    text = f"{cell:,}" if isinstance(cell, int) else " ".join(str(cell).split())
    return text.encode(errors="backslashreplace").decode()  # a folder's name need not be UTF-8
