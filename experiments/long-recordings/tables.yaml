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
  hour_faulty:
    group: joined
    title: Speech
    rows: &hour {"Test set, joined": hour}
    columns:
      Minutes: 'printed Minutes \| (\S+)'
      Spoken, written words within 0.1 s: 'printed written words within 0.1 s \| (.+) \|'
      Sentences missing from the text, reported: 'printed Missing sentences reported \| (.+) \|'
      Sentences added to the text, reported: 'printed Added sentences reported \| (.+) \|'
      False faults: 'printed with the faulty transcript \| (\S+)'
      CPU seconds: 'printed clean and faulty \| \S+ (\S+)'
  hour:
    group: joined
    title: Speech
    rows: *hour
    columns:
      False faults: 'printed with the clean transcript \| (\S+)'
      Words wrongly left out: 'printed Words that it loses \| (.+) \|'
      Words beside digits within 0.1 s: 'printed beside digits within 0.1 s \| (.+) \|'
      CPU seconds: 'printed clean and faulty \| (\d+)'
      Peak memory, GB: 'printed Peak memory, GB \| (\S+)'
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
