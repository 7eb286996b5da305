"""``tandem store``."""

import argparse
from pathlib import Path

from tandem.store import upkeep


def store(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser("tandem store", description="List, prune or verify a store.")
    parser.add_argument(
        "action",
        choices=["list", "prune", "verify"],
        help="list entries by size; remove those that no existing run folder uses; or remove damaged ones",
    )
    parser.add_argument("folder", nargs="?", default="store", type=Path, help="the store (default: store)")
    parser.add_argument("--dry-run", action="store_true", help="with prune: only say what would go")
    options = parser.parse_args(arguments)
    if options.dry_run and options.action != "prune":
        parser.error("--dry-run goes with prune")
    if options.action == "list":
        entries = upkeep.survey(options.folder)
        verdict = "in all"
    elif options.action == "prune":
        entries = upkeep.prune(options.folder, options.dry_run)
        verdict = "unused" if options.dry_run else "removed"
    else:
        entries = upkeep.verify(options.folder)
        verdict = "damaged and removed"
    if entries:
        print(f"{'MB':>9} {'runs':>5}  {'key':<45} step")
    for entry in entries:
        print(f"{entry.size / 1e6:9.1f} {entry.runs:5}  {entry.folder.name:<45} {entry.name}")
    print(f"{len(entries)} entries, {sum(entry.size for entry in entries) / 1e6:.1f} MB, {verdict}")
