page: docs/long-recordings.md

runs:
  librispeech:
    overrides: data=librispeech data.root=$DATA/librispeech decode.sets=[dev]
    rows:
      lda_stc: system=lda_stc
  joined:
    program: python scripts/long_alignment.py $RUNS/librispeech/lda_stc/model
    rows:
      hour: $DATA/librispeech/test $DATA/librispeech/train-clean-5 --digits
  chapters:
    program: python scripts/joined_chapters.py $DATA/librispeech
    rows:
      all: $OUT
  cut:
    program: >-
      tandem segment --train data=folder data.lexicon=$DATA/librispeech/lexicon.txt store=$STORE trainer.threads=1
      -o $OUT/corpus
    rows:
      whole: data.root=$RUNS/chapters/all/whole
      faulty: data.root=$RUNS/chapters/all/faulty
  trained:
    overrides: >-
      system=lda_stc data=folder data.lexicon=$DATA/librispeech/lexicon.txt data.lm=$DATA/librispeech/trigram.arpa.gz
      data.dev_fraction=0 decode.sets=[] decode.tune=false sizes.states=500 sizes.gaussians=2500 sizes.mono_gaussians=300
    rows:
      utterances: data.root=$RUNS/chapters/all/true
      whole: data.root=$RUNS/cut/whole/corpus
      faulty: data.root=$RUNS/cut/faulty/corpus
  scored:
    program: tandem score --set test --max-active 2000 --tune dev -o $OUT
    rows:
      utterances: $RUNS/trained/utterances/model data=librispeech data.root=$DATA/librispeech
      whole: $RUNS/trained/whole/model data=librispeech data.root=$DATA/librispeech
      faulty: $RUNS/trained/faulty/model data=librispeech data.root=$DATA/librispeech

tables:
  hour: {group: joined, rows: [hour], printed: 1}
  segments:
    group: scored
    title: Training speech
    rows:
      LibriSpeech's own utterances: utterances
      Segments, from right transcripts: whole
      Segments, from faulty transcripts: faulty
    baseline: utterances
    columns:
      Minutes kept: 'printed ([\d.]+ of [\d.]+) minutes of cut'
      Words kept: 'printed words \((\d+%)\) of cut'
      CPU seconds to segment: cpu_seconds of cut
      Dev WER %: wer dev
      Test WER %: wer test
      Test errors saved, %, with 95% interval: gain test
