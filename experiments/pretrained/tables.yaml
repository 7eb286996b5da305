page: docs/pretrained.md

runs:
  librispeech:
    overrides: data=librispeech data.root=$DATA/librispeech system=pretrained
    rows:
      ten: data.train_minutes=10
      hour: data.train_minutes=60
      all: ""

tables:
  amounts:
    group: librispeech
    title: Transcribed speech
    rows: {10 minutes: ten, 1 hour: hour, 5.3 hours: all}
    columns:
      Dev WER %: wer dev
      Test WER %: interval test
