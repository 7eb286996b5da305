"""Folders like those of finished and failed jobs, written directly, and a reader of wandb's offline files."""

import copy
import json
import time
from dataclasses import dataclass

import yaml

CONFIG = {
    "name": "tri",
    "store": "store",
    "seed": 0,
    "data": {"kind": "toy", "root": "/corpus", "train_minutes": None},
    "sizes": {"gaussians": 1000, "states": 100, "width": 512},
    "model": {"kind": "gmm", "gaussians": "${sizes.gaussians}", "iterations": 20, "realign": [6, 13]},
    "net": {"kind": "mlp", "width": "${sizes.width}"},
    "steps": {"tree": {"kind": "tie", "states": "${sizes.states}"}},
    "system": {"kind": "train", "alignment": "${steps.tree}", "model": "${model}"},
    "decode": {"beam": 13.0, "lm_weight": 12.0, "sets": None},
    "trainer": {"threads": None, "gradient_clip_val": None},
}
GROUPS = ("experiment", "scale", "features")


def write_config(folder, *overrides, system="tri", edits=()):
    """As Hydra would. The `edits` are overrides that a config file made, so that the command lacks them."""
    config = copy.deepcopy(CONFIG) | {"name": system}
    choices = {"system": system, "experiment": None}
    for override in (*edits, *overrides):
        key, _, value = override.lstrip("+").partition("=")
        if key in GROUPS:
            choices[key] = value
            continue
        *parents, last = key.split(".")
        node = config
        for parent in parents:
            node = node.setdefault(parent, {})
        node[last] = yaml.safe_load(value)
    (folder / ".hydra").mkdir(parents=True, exist_ok=True)
    (folder / ".hydra/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    (folder / ".hydra/overrides.yaml").write_text(yaml.safe_dump([f"system={system}", *overrides]))
    (folder / ".hydra/hydra.yaml").write_text(yaml.safe_dump({"hydra": {"runtime": {"choices": choices}}}))
    return config


def write_run(folder, errors, *overrides, system="tri", edits=(), ids=None, words=10, reference="A", heard="A", **more):
    """Ten utterances of ten words in each set, so that `errors` is the WER. The first utterance has them all."""
    config = write_config(folder, *overrides, system=system, edits=edits)
    ids = ids or [f"u{n}" for n in range(10)]
    rows = [[name, "ann" if n < 5 else "bob", str(n), {}, words, errors * (n == 0)] for n, name in enumerate(ids)]
    (folder / "utterances.json").write_text(json.dumps({"dev": rows, "test": rows}))
    for name in ("dev", "test"):
        for side, text in {"ref": reference, "hyp": heard}.items():
            (folder / f"{name}.{side}.trn").write_text("".join(f"{text} ({row[0]})\n" for row in rows), "utf-8")
    curves = [[1, {"loss": 2 * errors}], [2, {"loss": errors}]]
    scores = {"wer": errors, "errors": errors, "words": 10 * words, "conditions": []}
    results = {
        **{"format": 2, "tandem": "0.3.0", "system": config["name"], "data": "toy", "synthetic": False},
        **{"unit": "words", "parameters": 5, "states": 3, "lm_weight": 12.0, "insertion_penalty": 0.0, "warnings": []},
        "sets": {"dev": scores, "test": scores},
        "steps": [{"key": f"net-{folder.name}", "name": "net", "seconds": 1.5, "curves": curves}],
        **more,
    }
    (folder / "results.json").write_text(json.dumps(results))
    return results


def write_failure(folder, reason, *overrides):
    write_config(folder, *overrides)
    (folder / "failure.txt").write_text(reason, "utf-8")


def wandb_records(folder):
    """Those of the last offline run in `folder`."""
    from wandb.proto.wandb_internal_pb2 import Record

    data = max(folder.glob("wandb/offline-run-*/*.wandb")).read_bytes()
    position = 7
    pending = b""
    while position + 7 <= len(data):  # a LevelDB log: 32 KiB blocks of chunks, each with a checksum, length and type
        if (room := -position % 32768) and room < 7:
            position += room
            continue
        length = int.from_bytes(data[position + 4 : position + 6], "little")
        kind = data[position + 6]
        if position + 7 + length > len(data):
            return
        pending += data[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


@dataclass
class WandbRun:
    """What `wandb sync` would upload."""

    records: list
    folder: object

    @classmethod
    def read(cls, folder):
        """wandb's service writes the file, and may still be at it when the run's `finish` returns."""
        deadline = time.monotonic() + 30
        while not (found := cls(list(wandb_records(folder)), folder)).all("exit") and time.monotonic() < deadline:
            time.sleep(0.05)
        return found

    def all(self, kind):
        return [getattr(record, kind) for record in self.records if record.HasField(kind)]

    @property
    def run(self):
        return self.all("run")[0]

    @property
    def config(self):
        updates = [self.run.config, *self.all("config")]
        return _values(item for config in updates for item in config.update)

    @property
    def summary(self):
        return _values(item for summary in self.all("summary") for item in summary.update)

    @property
    def history(self):
        return [_values(row.item) for row in self.all("history")]

    def table(self, name):
        (path,) = self.folder.glob(f"wandb/offline-run-*/files/media/table/{name}_*.table.json")
        content = json.loads(path.read_text("utf-8"))
        return [dict(zip(content["columns"], row)) for row in content["data"]]


def _values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}
