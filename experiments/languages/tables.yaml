page: docs/languages.md

runs:
  kichwa:
    overrides: data=folder data.root=$DATA/languages/kichwa system=pretrained
    rows:
      ten: data.train_minutes=10
      ten_words: data.train_minutes=10 data.vocabulary=words
      ten_ctc: data.train_minutes=10 system=pretrained/ctc
      ten_text: data.train_minutes=10 data.lm_text=$DATA/languages/kichwa/text.txt.gz
      all_text: data.lm_text=$DATA/languages/kichwa/text.txt.gz
  malayalam:
    overrides: data=folder data.root=$DATA/languages/malayalam system=pretrained
    rows:
      ten: data.train_minutes=10
      ten_words: data.train_minutes=10 data.vocabulary=words
      ten_ctc: data.train_minutes=10 system=pretrained/ctc
      ten_text: data.train_minutes=10 data.lm_text=$DATA/languages/malayalam/text.txt.gz
      all_text: data.lm_text=$DATA/languages/malayalam/text.txt.gz
  yoruba:
    overrides: data=folder data.root=$DATA/languages/yoruba system=pretrained
    rows:
      ten: data.train_minutes=10
      ten_words: data.train_minutes=10 data.vocabulary=words
      ten_ctc: data.train_minutes=10 system=pretrained/ctc
      ten_text: data.train_minutes=10 data.lm_text=$DATA/languages/yoruba/text.txt.gz
      all_text: data.lm_text=$DATA/languages/yoruba/text.txt.gz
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

tables:
  languages:
    group: kichwa
    rows:
      Ten minutes: ten
      Ten minutes, whole words: ten_words
      Ten minutes, a CTC network: ten_ctc
      Ten minutes and the text: ten_text
      All the speech and the text: all_text
    digits: 1
    columns:
      Kichwa: [wer test, cer test]
      Malayalam: [wer test of malayalam, cer test of malayalam]
      Yoruba: [wer test of yoruba, cer test of yoruba]
  english:
    group: librispeech
    title: Vocabulary
    rows: [words, pieces]
    columns:
      Dev WER %: wer dev
      Dev CER %: cer dev
