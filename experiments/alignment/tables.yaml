page: docs/alignment.md

runs:
  librispeech:
    overrides: data=librispeech data.root=$DATA/librispeech decode.sets=[dev]
    rows:
      pretrained: system=pretrained sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000
  aligned:
    program: tandem align -o $OUT/grids
    fresh_store: true
    rows:
      trained: >-
        --train data=folder data.root=$DATA/timit-sample/audio data.lexicon=$DATA/timit-sample/lexicon.txt store=$STORE
      unrefined: >-
        $RUNS/aligned/trained/grids/model data=folder data.root=$DATA/timit-sample/audio --mirror --no-refine
      librispeech: >-
        $RUNS/librispeech/pretrained/model data=folder data.root=$DATA/timit-sample/audio --mirror
        --lexicon $DATA/timit-sample/lexicon.txt
  dev:
    program: tandem boundaries --map scripts/timit_phones.map $DATA/timit-sample/boundaries/dev
    rows: &alignments
      trained: $RUNS/aligned/trained/grids
      unrefined: $RUNS/aligned/unrefined/grids
      librispeech: $RUNS/aligned/librispeech/grids
  test:
    program: tandem boundaries --map scripts/timit_phones.map $DATA/timit-sample/boundaries/test
    rows: *alignments

tables:
  timit:
    group: test
    title: Aligner
    rows:
      "`align --train`, on the sample": trained
      The same model with `--no-refine`: unrefined
      "`align` with LibriSpeech's `pretrained`": librispeech
    columns:
      Dev, phones / words: ['printed phones \| \d+ \| (\S+) of dev', 'printed \| words \| \d+ \| (\S+) of dev']
      Test, phones / words: ['printed phones \| \d+ \| (\S+)', 'printed \| words \| \d+ \| (\S+)']
      Test phones within 20 ms, %: 'printed phones(?: \| \S+){5} \| (\S+)'
      Bias of test words after a pause: 'printed after a pause(?: \| \S+){3} \| (\S+)'
      Test words unpaired: 'printed \| words(?: \| \S+){7} \| (\S+)'
      CPU s: cpu_seconds of aligned
