page: docs/languages.md

runs:
  kichwa:
    overrides: data=folder data.root=$DATA/languages/kichwa system=pretrained
    rows:
      ten: data.train_minutes=10
      ten_text: data.train_minutes=10 data.lm_text=$DATA/languages/kichwa/text.txt.gz
      all_text: data.lm_text=$DATA/languages/kichwa/text.txt.gz
  kichwa_encoders:
    overrides: >-
      data=folder data.root=$DATA/languages/kichwa system=pretrained data.train_minutes=10 decode.sets=[dev]
      data.lm_text=$DATA/languages/kichwa/text.txt.gz
    rows: &encoders
      base: ""
      small: encoder.name=openai/whisper-small
      w2v_bert: encoder.name=facebook/w2v-bert-2.0 encoder.layer=16
      both: system=two_encoders steps.second_encoder.layer=16
  malayalam:
    overrides: data=folder data.root=$DATA/languages/malayalam system=pretrained
    rows:
      ten: data.train_minutes=10
      ten_text: data.train_minutes=10 data.lm_text=$DATA/languages/malayalam/text.txt.gz
      all_text: data.lm_text=$DATA/languages/malayalam/text.txt.gz
  malayalam_encoders:
    overrides: >-
      data=folder data.root=$DATA/languages/malayalam system=pretrained data.train_minutes=10 decode.sets=[dev]
      data.lm_text=$DATA/languages/malayalam/text.txt.gz
    rows: *encoders
  yoruba:
    overrides: data=folder data.root=$DATA/languages/yoruba system=pretrained
    rows:
      ten: data.train_minutes=10
      ten_text: data.train_minutes=10 data.lm_text=$DATA/languages/yoruba/text.txt.gz
      all_text: data.lm_text=$DATA/languages/yoruba/text.txt.gz
  yoruba_encoders:
    overrides: >-
      data=folder data.root=$DATA/languages/yoruba system=pretrained data.train_minutes=10 decode.sets=[dev]
      data.lm_text=$DATA/languages/yoruba/text.txt.gz
    rows: *encoders
  cost:
    program: python scripts/encoder_cost.py $DATA/languages/malayalam/audio
    rows:
      all: openai/whisper-base:4 openai/whisper-small:9 facebook/w2v-bert-2.0:16
  text:
    program: sh -c
    rows:
      novels: "'gzip -dc $DATA/text/novels.txt.gz | awk NR%30==0 > $OUT/text.txt'"
  librispeech:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech system=pretrained decode.sets=[dev]
      data.lm_text=$RUNS/text/novels/text.txt
    rows:
      words: data.vocabulary=words
      pieces: data.vocabulary=pieces

tables: {}
