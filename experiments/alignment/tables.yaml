# The group `mfa` needs the Montreal Forced Aligner's bin/ on the PATH. docs/alignment.md says how to install it.
page: docs/alignment.md

runs:
  librispeech:
    overrides: data=librispeech data.root=$DATA/librispeech decode.sets=[dev]
    rows:
      pretrained: system=pretrained
  aligned:
    program: tandem align -o $OUT/grids
    fresh_store: true
    rows:
      trained: >-
        --train data=folder data.root=$DATA/timit-sample/audio data.lexicon=$DATA/timit-sample/lexicon.txt
        store=$STORE trainer.threads=1
      unrefined: >-
        $RUNS/aligned/trained/grids/model data=folder data.root=$DATA/timit-sample/audio --mirror --no-refine
      encoder: >-
        --train data=folder data.root=$DATA/timit-sample/audio data.lexicon=$DATA/timit-sample/lexicon.txt
        store=$STORE trainer.threads=1 system=pretrained
      librispeech: >-
        $RUNS/librispeech/pretrained/model data=folder data.root=$DATA/timit-sample/audio --mirror
        --lexicon $DATA/timit-sample/lexicon.txt
  singly:
    program: python scripts/align_singly.py $RUNS/aligned/trained/grids/model $DATA/timit-sample/audio $OUT/grids
    rows:
      alone: ""
      alone_unrefined: --no-refine
  mfa:
    program: env MFA_ROOT_DIR=$STORE mfa train --no_use_postgres --no_use_mp --num_jobs 1
    fresh_store: true
    rows:
      mfa: $DATA/timit-sample/audio $DATA/timit-sample/lexicon.txt $OUT/model.zip --output_directory $OUT/grids
  dev:
    program: tandem boundaries --map scripts/timit_phones.map $DATA/timit-sample/boundaries/dev
    rows: &alignments
      trained: $RUNS/aligned/trained/grids
      unrefined: $RUNS/aligned/unrefined/grids
      alone: $RUNS/singly/alone/grids
      alone_unrefined: $RUNS/singly/alone_unrefined/grids
      mfa: $RUNS/mfa/mfa/grids
      encoder: $RUNS/aligned/encoder/grids
      librispeech: $RUNS/aligned/librispeech/grids
  test:
    program: tandem boundaries --map scripts/timit_phones.map $DATA/timit-sample/boundaries/test
    rows: *alignments

tables:
  timit:
    group: test
    title: Aligner
    rows:
      "align --train": trained
      align MODEL --no-refine: unrefined
      align MODEL, each file alone: alone
      align MODEL --no-refine, each file alone: alone_unrefined
      MFA 3.3.9, mfa train with its default recipe: mfa
    columns: &columns
      Dev phones / words, ms: ['printed phones \| \S+ \| (\S+) of dev', 'printed \| words \| \S+ \| (\S+) of dev']
      Test phones / words, ms: ['printed phones \| \S+ \| (\S+)', 'printed \| words \| \S+ \| (\S+)']
      Test phones within 20 ms, %: 'printed phones(?: \| \S+){5} \| (\S+)'
      Test bias after / before a pause, ms:
        ['printed after a pause(?: \| \S+){3} \| (\S+)', 'printed before a pause(?: \| \S+){3} \| (\S+)']
      Test words unpaired: 'printed \| words(?: \| \S+){7} \| (\S+)'
      CPU s: [cpu_seconds of aligned, cpu_seconds of mfa]
  timit_pretrained:
    group: test
    title: Aligner
    rows:
      "align --train system=pretrained": encoder
      "align with pretrained, trained on 5.3 hours of LibriSpeech": librispeech
    columns: *columns
