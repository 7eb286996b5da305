"""Print a table of what encoders cost on one thread of this CPU, as they are run by default.

python scripts/encoder_cost.py AUDIO_FOLDER openai/whisper-base:4 facebook/w2v-bert-2.0:16
"""

import argparse
import tempfile
import time
from pathlib import Path

import torch

from tandem import Experiment
from tandem.audio.waveform import read_waveform
from tandem.encoders.base import SAMPLE_RATE
from tandem.runtime.allocator import keep_freed_memory

SECONDS = 30  # of audio that is timed


def first_waveforms(folder):
    waveforms = []
    for path in sorted(folder.iterdir()):
        if sum(map(len, waveforms)) < SECONDS * SAMPLE_RATE:
            waveforms.append(read_waveform(path, SAMPLE_RATE))
    return waveforms


def row(name, layer, waveforms):
    with tempfile.TemporaryDirectory() as store:
        settings = [f"encoder.name={name}", f"encoder.layer={layer}", "trainer.accelerator=cpu", f"store={store}"]
        front_end = Experiment("system=pretrained", *settings).model("encoder")
        front_end.steps(waveforms)  # which prepares the kernels and the weights
        started = time.process_time()
        front_end.steps(waveforms)
        seconds = time.process_time() - started
    encoder = front_end.encoder
    precision = "int8" if encoder.int8 else str(next(encoder.parameters()).dtype).removeprefix("torch.")
    minutes_an_hour = 60 * seconds / (sum(map(len, waveforms)) / SAMPLE_RATE)
    megabytes = sum(weight.nbytes for weight in encoder.weights.values()) / 1e6
    return f"| {name} | {layer} | {precision} | {minutes_an_hour:.1f} | {megabytes:.0f} |"


def main():
    keep_freed_memory()  # as every command does
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("audio", type=Path, help="a folder of utterances")
    parser.add_argument("encoders", nargs="+", metavar="NAME:LAYER")
    options = parser.parse_args()
    torch.set_num_threads(1)
    waveforms = first_waveforms(options.audio)
    print("| Encoder | Layer | Precision | CPU minutes for an hour of speech | Weights in a model, MB |")
    print("|---|---:|---|---:|---:|")
    for encoder in options.encoders:
        print(row(*encoder.rsplit(":", 1), waveforms))


if __name__ == "__main__":
    main()
