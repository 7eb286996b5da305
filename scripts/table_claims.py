"""A paper's claims, and the rule by which one holds. experiments/README.md states the rule in words.

In a tables.yaml, each claim sets one system against one baseline::

    group: digits
    claims:
      Fewer errors than mcond: {system: tandem, baseline: mcond, published: 43}
      As good as the hybrid: {system: plda, baseline: hybrid, published: 1.4, expects: no loss}
      VTLN adds nothing: {system: vtln_sat, baseline: sat, published: 0, expects: no gain}

`published` is the paper's gain in percent. A claim may also have its own `group`, the test `sets` to pool, and a
`measure`: `errors`, `baseline_ratio` or `parameters`.
"""

from tandem.evaluation.comparison import baseline_ratio, error_ratio
from tandem.reports.tables import Figure, Table

RATIOS = {"errors": error_ratio, "baseline_ratio": baseline_ratio}
CLOSE_SHARE = 0.75  # of the paper's gain, from which ours is close to it
TIE_POINTS = 2.0  # of gain, by which ours may pass the paper's where it claims no gain, or no loss
HEADINGS = ["Claim", "Paper's gain, %", "Ours: dev", "Test, with 95% interval", "Holds"]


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
    rows = []
    for text, claim in table["claims"].items():
        group = claim.get("group", table["group"])
        system, baseline = (runs[f"{group}/{claim[side]}"] for side in ("system", "baseline"))
        measure = claim.get("measure", "errors")
        if measure == "parameters":
            dev = test = Figure(1, 100 * (1 - system.results["parameters"] / baseline.results["parameters"]))
        else:
            sets = claim.get("sets", "test")
            dev = Figure(1, gain(measure, system.pooled(["dev"]), baseline.pooled(["dev"])).value)
            test = gain(measure, runs.resampled(system, sets), runs.resampled(baseline, sets))
        holds = verdict(dev, test, claim["published"], claim.get("expects", "gain"))
        rows.append([text, claim["published"], dev, test, holds])
    return Table(HEADINGS, rows)
