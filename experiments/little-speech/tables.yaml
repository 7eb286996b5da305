page: docs/little-speech.md

runs:
  kichwa_methods:
    overrides: data=folder data.root=$DATA/languages/kichwa data.train_minutes=10 decode.sets=[dev]
    rows: &methods
      gmm: system=pretrained
      sat: system=pretrained/sat
      sgmm: system=pretrained/sgmm
      plda: system=pretrained/plda
      wide_plda: system=pretrained/wide_plda
      mpe: system=pretrained/mpe
      lat_bn: system=pretrained/lat_bn
      pitch: system=pretrained/pitch
      speed: system=pretrained sizes.speeds=[0.9,1.0,1.1]
      noise: system=pretrained steps.augmented.noise=$DATA/noise/train
      hybrid: system=pretrained/hybrid
      fusion: system=best_pretrained
  malayalam_methods:
    overrides: data=folder data.root=$DATA/languages/malayalam data.train_minutes=10 decode.sets=[dev]
    rows: *methods
  yoruba_methods:
    overrides: data=folder data.root=$DATA/languages/yoruba data.train_minutes=10 decode.sets=[dev]
    rows: *methods
  kichwa_encoders:
    overrides: >-
      data=folder data.root=$DATA/languages/kichwa data.train_minutes=10 decode.sets=[dev] system=pretrained
    rows: &encoders
      base: ""
      small: encoder.name=openai/whisper-small
      w2v_bert: encoder.name=facebook/w2v-bert-2.0
      both: system=two_encoders
  malayalam_encoders:
    overrides: >-
      data=folder data.root=$DATA/languages/malayalam data.train_minutes=10 decode.sets=[dev] system=pretrained
    rows: *encoders
  yoruba_encoders:
    overrides: >-
      data=folder data.root=$DATA/languages/yoruba data.train_minutes=10 decode.sets=[dev] system=pretrained
    rows: *encoders
  cost:
    program: python scripts/encoder_cost.py $DATA/languages/malayalam/audio
    rows:
      base: openai/whisper-base:4
      small: openai/whisper-small:9
      w2v_bert: facebook/w2v-bert-2.0:16
  text:
    program: sh -c
    rows:
      novels: "'gzip -dc $DATA/text/novels.txt.gz | awk NR%8==0 > $OUT/text.txt'"
  librispeech:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech data.lm_text=$RUNS/text/novels/text.txt system=pretrained decode.sets=[dev]
    rows:
      alone: data.train_minutes=10
      untranscribed: data.train_minutes=10 data.untranscribed=rest data.untranscribed_minutes=60
      transcribed: data.train_minutes=70
  malayalam:
    overrides: >-
      data=folder data.root=$DATA/languages/malayalam data.lm_text=$DATA/languages/malayalam/text.txt.gz system=pretrained
    rows:
      alone: data.train_minutes=10
      untranscribed: data.train_minutes=10 data.untranscribed=rest
      transcribed: ""
  kichwa:
    overrides: >-
      data=folder data.root=$DATA/languages/kichwa data.lm_text=$DATA/languages/kichwa/text.txt.gz system=pretrained
    rows:
      alone: data.train_minutes=10
      untranscribed: data.train_minutes=10 data.untranscribed=$DATA/languages/kichwa-untranscribed
  kichwa_best:
    overrides: >-
      data=folder data.root=$DATA/languages/kichwa data.lm_text=$DATA/languages/kichwa/text.txt.gz
      data.train_minutes=10 encoder.name=facebook/w2v-bert-2.0
    rows:
      ctc: system=pretrained/ctc
      alone: system=pretrained
      gmm: system=pretrained data.untranscribed=$DATA/languages/kichwa-untranscribed
      best: system=best_pretrained data.untranscribed=$DATA/languages/kichwa-untranscribed
  malayalam_best:
    overrides: >-
      data=folder data.root=$DATA/languages/malayalam data.lm_text=$DATA/languages/malayalam/text.txt.gz
      data.train_minutes=10 encoder.name=facebook/w2v-bert-2.0
    rows:
      ctc: system=pretrained/ctc
      alone: system=pretrained
      gmm: system=pretrained data.untranscribed=rest
      best: system=best_pretrained data.untranscribed=rest
  yoruba_best:
    overrides: >-
      data=folder data.root=$DATA/languages/yoruba data.lm_text=$DATA/languages/yoruba/text.txt.gz
      data.train_minutes=10 encoder.name=facebook/w2v-bert-2.0
    rows:
      ctc: system=pretrained/ctc
      alone: system=pretrained
      best: system=best_pretrained

tables: {}
