"""Draw docs/little-speech.svg from the table under "Little speech" in docs/pretrained.md."""

import re
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from tandem.reports.charts import STYLE

DOCS = Path(__file__).parents[1] / "docs"
MINUTES = {"10 minutes": 10, "1 hour": 60, "5.3 hours": 319}


def main():
    section = (DOCS / "pretrained.md").read_text("utf-8").partition("### Little speech")[2].partition("\n### ")[0]
    with matplotlib.rc_context(STYLE):
        figure = Figure((5, 3), layout="constrained")
        axes = figure.add_subplot(xscale="log", xlabel="Transcribed speech", ylabel="Test WER %")
        for system, cells in re.findall(r"(?m)^\| `(\w+)` \|(.*)\|$", section):
            test_rates = [float(cell.partition("/")[2].strip(" *")) for cell in cells.split("|")]
            axes.plot(list(MINUTES.values()), test_rates, marker="o", label=system)
        axes.set_xticks(list(MINUTES.values()), list(MINUTES))
        axes.minorticks_off()
        axes.set_ylim(0)
        axes.legend(frameon=False)
        figure.savefig(DOCS / "little-speech.svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))


if __name__ == "__main__":
    main()
