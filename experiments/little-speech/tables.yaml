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

tables:
  best:
    group: kichwa_best
    rows:
      A CTC network: ctc
      pretrained: alone
      pretrained, with untranscribed speech: gmm
      best_pretrained, with any untranscribed speech: best
    digits: 1
    columns:
      Kichwa: [wer test of kichwa_best, cer test of kichwa_best]
      Malayalam: [wer test of malayalam_best, cer test of malayalam_best]
      Yoruba: [wer test of yoruba_best, cer test of yoruba_best]
  encoders:
    group: kichwa_encoders
    title: Encoder
    rows: {whisper-base: base, whisper-small: small, w2v-BERT 2.0: w2v_bert, whisper-base and w2v-BERT: both}
    digits: 1
    columns:
      Kichwa: [wer dev of kichwa_encoders, cer dev of kichwa_encoders]
      Malayalam: [wer dev of malayalam_encoders, cer dev of malayalam_encoders]
      Yoruba: [wer dev of yoruba_encoders, cer dev of yoruba_encoders]
  cost: {group: cost, rows: [base, small, w2v_bert], printed: 1}
  methods:
    group: kichwa_methods
    title: Method
    rows:
      The GMM: gmm
      SAT: sat
      SGMM: sgmm
      PLDA: plda
      PLDA with no LDA: wide_plda
      MPE: mpe
      LAT-BN: lat_bn
      Pitch: pitch
      Three speeds: speed
      Noisy copies: noise
      A fine-tuned layer: hybrid
      That layer fused with the GMM: fusion
    digits: 1
    columns:
      Kichwa: [wer dev of kichwa_methods, cer dev of kichwa_methods]
      Malayalam: [wer dev of malayalam_methods, cer dev of malayalam_methods]
      Yoruba: [wer dev of yoruba_methods, cer dev of yoruba_methods]
  untranscribed:
    page: docs/untranscribed.md
    group: malayalam
    title: Training speech
    rows:
      Ten transcribed minutes: alone
      Those, and more speech without transcripts: untranscribed
      Those, and that speech with its true transcripts: transcribed
    digits: 1
    columns:
      LibriSpeech, dev: [wer dev of librispeech, cer dev of librispeech]
      Malayalam, dev: [wer dev, cer dev]
      Malayalam, test: [wer test, cer test]
