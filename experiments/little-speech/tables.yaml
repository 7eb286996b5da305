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
      tdnn: system=pretrained/hybrid net=encoder_tdnn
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

tables: {}
