# Run it on an idle machine, with --jobs 1 and --threads as many as there are cores, after scripts/make_peer_envs.sh.
page: docs/speed.md

runs:
  whole:
    program: python scripts/benchmark.py run --repeats 1 --against 0f0d51c --keep $OUT
    rows:
      warm_up: data=an4 data.root=$DATA/an4 system=pretrained data.train_minutes=2  # compiles both sides' kernels
      kichwa: data=folder data.root=$DATA/languages/kichwa system=pretrained data.train_minutes=10
      lda_stc: data=librispeech data.root=$DATA/librispeech system=lda_stc
      pretrained: data=librispeech data.root=$DATA/librispeech system=pretrained
      best_pretrained: >-
        data=librispeech data.root=$DATA/librispeech system=best_pretrained data.train_minutes=10 encoder.layer=5
        decode.sets=[dev]
  kaldi:
    program: python scripts/benchmark.py run --repeats 1 --kaldi build/peers/kaldi
    rows:
      an4: >-
        --kaldi-option tri_leaves=1800 --kaldi-option tri_gaussians=9000 --kaldi-option leaves=1800
        --kaldi-option gaussians=9000 --kaldi-option beam=20 data=an4 data.root=$DATA/an4 system=lda_stc sizes.speeds=[1.0]
  transcribe:
    program: >-
      python scripts/benchmark.py transcribe --repeats 2 --against 0f0d51c --faster-whisper build/peers/faster-whisper
    rows:
      pretrained: >-
        --model $RUNS/whole/pretrained/ours/run/model --against-model $RUNS/whole/pretrained/against/run/model
        data=librispeech data.root=$DATA/librispeech
      best_pretrained: >-
        --model $RUNS/whole/best_pretrained/ours/run/model --against-model $RUNS/whole/best_pretrained/against/run/model
        data=librispeech data.root=$DATA/librispeech

# In what the benchmark prints, this tree's column is the last, and that of the other version is before it.
tables:
  whole:
    group: whole
    title: Run
    rows: &runs
      "pretrained, ten minutes of Kichwa": kichwa
      "lda_stc, LibriSpeech": lda_stc
      "pretrained, LibriSpeech": pretrained
    columns:
      Seconds: 'printed \| Seconds .* (\S+) \|'
      CPU seconds: 'printed \| CPU seconds .* (\S+) \|'
      Largest process, GB: 'printed \| Largest process.* (\S+) \|'
      Dev WER %: 'printed on dev .* (\S+) \|'
      Test WER %: 'printed on test .* (\S+) \|'
  kaldi: {group: kaldi, rows: [an4], printed: 1}
  transcribe:
    group: transcribe
    title: Model
    rows: &models {"pretrained": pretrained, "best_pretrained": best_pretrained}
    columns:
      Short file, CPU s:
        - 'printed speech: CPU seconds .* (\S+) \|'
        - 'printed speech: CPU seconds \| (\S+)'
      Five minutes, CPU s:
        - 'printed \d{3} s of speech: CPU seconds .* (\S+) \|'
        - 'printed \d{3} s of speech: CPU seconds \| (\S+)'
      Their WER %:
        - 'printed \d{3} words .* (\S+) \|'
        - 'printed \d{3} words \| (\S+)'
      Their peak memory, GB:
        - 'printed (?s:.*)Peak memory, GB .* (\S+) \|'
        - 'printed (?s:.*)Peak memory, GB \| (\S+)'
  faster_runs:
    page: docs/upgrading.md
    group: whole
    title: From audio to scored sets
    rows: *runs
    columns:
      Times as fast as 0.2.0: 'printed is (\S+) times as fast'
      Dev WER % with 0.2.0: 'printed on dev \| (\S+)'
      Test WER % with 0.2.0: 'printed on test \| (\S+)'
  faster_transcribing:
    page: docs/upgrading.md
    group: transcribe
    title: Times as fast as 0.2.0 in transcribe
    rows: *models
    columns:
      Short file: 'printed Times this tree.s \| \S+ \| (\S+)'
      Five minutes: 'printed (?s:.*)Times this tree.s \| \S+ \| (\S+)'
