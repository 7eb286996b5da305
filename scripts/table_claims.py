"""A paper's claims, and the rule by which one holds. experiments/README.md states the rule in words.

In a tables.yaml, each claim sets one system against one baseline::

    group: digits
    claims:
      Fewer errors than mcond: {system: tandem, baseline: mcond, published: 43}
      As good as the hybrid: {system: plda, baseline: hybrid, published: 1.4, expects: no loss}
      VTLN adds nothing: {system: vtln_sat, baseline: sat, published: 0, expects: no gain}

`published` is the paper's gain in percent. A claim may also have its own `group`, the test `sets` to pool, and a
`measure`: `errors`, `baseline_ratio` or `parameters`.

Where the runs are gone, `tables.py --recorded` takes the gains from the figures that another table of the page shows of
them, and so without intervals. The claims, or any one of them, name that table and its columns::

    recorded: {table: rates, dev: Dev WER %, test: Test WER %}
"""

import re

from tandem.evaluation.comparison import baseline_ratio, error_ratio
from tandem.reports.tables import Figure, Table

RATIOS = {"errors": error_ratio, "baseline_ratio": baseline_ratio}
CLOSE_SHARE = 0.75  # of the paper's gain, from which ours is close to it
TIE_POINTS = 2.0  # of gain, by which ours may pass the paper's where it claims no gain, or no loss
SIDES = ("system", "baseline")
HEADINGS = ["Claim", "Paper's gain, %", "Ours: dev", "Ours: test", "Holds"]


def gain(measure, system, baseline):
    """The share of the baseline's errors that the system removes, in percent, from the utterances of both."""
    value, low, high = RATIOS[measure](system, baseline)
    return Figure(1, 100 * (1 - value), 100 * (1 - high), 100 * (1 - low))


def verdict(dev, test, published, expects="gain"):
    """Whether a claim holds, from our gains on `dev` and on `test`, each a `Figure`."""
    gains = (dev.value, test.value)
    if expects == "gain":
        if min(gains) <= 0:
            return "No"
        if test.low is not None and test.low <= 0:
            return "Not shown"
        return "Yes" if min(gains) >= CLOSE_SHARE * published else "In part"
    agrees = {
        "no gain": [ours <= published + TIE_POINTS for ours in gains],
        "no loss": [ours >= published - TIE_POINTS for ours in gains],
    }
    return ("No", "In part", "Yes")[sum(agrees[expects])]


def claims_table(table, runs):
    """From the `runs`, with intervals on test."""

    def gains(claim):
        group = claim.get("group", table["group"])
        system, baseline = (runs[f"{group}/{claim[side]}"] for side in SIDES)
        measure = claim.get("measure", "errors")
        if measure == "parameters":
            return [_reduction(system.results["parameters"], baseline.results["parameters"])] * 2
        sets = claim.get("sets", "test")
        dev = Figure(1, gain(measure, system.pooled(["dev"]), baseline.pooled(["dev"])).value)
        return dev, gain(measure, runs.resampled(system, sets), runs.resampled(baseline, sets))

    return _judged(table["claims"], gains)


def recorded_claims(table, shown):
    """Markdown with its line of origin, from the page's other tables. `shown` gives the Markdown of one by its name."""
    origins = set()

    def gains(claim):
        recorded = table["recorded"] | claim.get("recorded", {})
        markdown = shown(recorded["table"])
        origins.add(re.search(r"<sub>Commit ([^.]*)", markdown)[1])
        return [
            _reduction(*(_figure(markdown, claim[side], recorded[name]) for side in SIDES)) for name in ("dev", "test")
        ]

    markdown = _judged(table["claims"], gains).markdown()
    return (
        f"{markdown}\n<sub>From this page's figures, so without intervals. Commit {'; '.join(sorted(origins))}.</sub>\n"
    )


def _judged(claims, gains):
    rows = []
    for text, claim in claims.items():
        dev, test = gains(claim)
        holds = verdict(dev, test, claim["published"], claim.get("expects", "gain"))
        rows.append([text, claim["published"], dev, test, holds])
    return Table(HEADINGS, rows)


def _reduction(system, baseline):
    return Figure(1, 100 * (1 - system / baseline))


def _figure(markdown, row, heading):
    """The number in a cell of a table, without its interval."""
    headings, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"(?m)^\|.*", markdown))
    (cells,) = (cells for cells in rows if cells[0] == row)
    return float(cells[headings.index(heading)].split()[0].replace(",", ""))
