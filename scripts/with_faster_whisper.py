"""Print a file's words as faster-whisper hears them: in int8, greedily, on one thread. It runs in its own environment.

python scripts/with_faster_whisper.py MODEL LANGUAGE AUDIO
"""

import sys

from faster_whisper import WhisperModel


def main():
    folder, language, audio = sys.argv[1:]
    model = WhisperModel(folder, device="cpu", compute_type="int8", cpu_threads=1, local_files_only=True)
    segments, _ = model.transcribe(audio, language=language, beam_size=1, temperature=0.0)
    print(" ".join(segment.text.strip() for segment in segments))


if __name__ == "__main__":
    main()
