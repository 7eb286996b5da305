"""A table as Markdown, LaTeX or CSV. Text stays text in each."""

import csv
import io
import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "]": "{]}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "*": "{*}"} | {
    c: "\\" + c for c in "&%$#_{}"
}


class Figure(NamedTuple):
    """A number to be shown with ``digits`` decimals, and perhaps its interval."""

    digits: int
    value: float
    low: float | None = None
    high: float | None = None

    def parts(self) -> list[str]:
        return ["" if part is None or math.isnan(part) else f"{part:.{self.digits}f}" for part in self[1:]]

    def __str__(self) -> str:
        value, low, high = self.parts()
        return f"{value} ({low} to {high})" if low else value


@dataclass
class Table:
    """Cells are text, plain numbers, ``Figure``s or None. The first column names the row."""

    headings: list[str]
    rows: list[list[Any]]

    def texts(self) -> list[list[str]]:
        """The headings, then the rows."""
        return [[_text(cell) for cell in row] for row in (self.headings, *self.rows)]

    def markdown(self) -> str:
        head, *rows = (
            [re.sub(r"[\\|*<>\[\]`&~$]|(?<!\w)_|_(?!\w)", r"\\\g<0>", text) for text in row] for row in self.texts()
        )
        return "".join(f"| {' | '.join(row)} |\n" for row in (head, ["---", *["---:"] * (len(head) - 1)], *rows))

    def latex(self) -> str:
        """A ``tabular`` that needs the package booktabs."""
        head, *rows = (
            " & ".join(text.translate(str.maketrans(LATEX)) for text in row) + r" \\" for row in self.texts()
        )
        start = r"\begin{tabular}{l" + "r" * (len(self.headings) - 1) + "}"
        return "\n".join([start, r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])

    def csv(self) -> str:
        """Intervals get two more columns. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        wide = [
            any(isinstance(row[index], Figure) and row[index].low is not None for row in self.rows)
            for index in range(len(self.headings))
        ]

        def fields(cell: Any, spread: bool) -> list[Any]:
            if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) and not re.fullmatch(r"-[\d.]+", cell):
                cell = "'" + cell
            return (cell.parts() if isinstance(cell, Figure) else [cell, None, None])[: 3 if spread else 1]

        head = [
            name + end for name, spread in zip(self.headings, wide) for end in ("", " low", " high")[: 1 + 2 * spread]
        ]
        writer = csv.writer(text := io.StringIO())
        writer.writerow(fields(name, False)[0] for name in head)
        writer.writerows([field for pair in zip(row, wide) for field in fields(*pair)] for row in self.rows)
        return text.getvalue()


def _text(cell: Any) -> str:
    return "" if cell is None else f"{cell:,}" if isinstance(cell, int) else " ".join(str(cell).split())
