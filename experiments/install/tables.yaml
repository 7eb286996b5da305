page: docs/install.md

runs:
  demo:
    overrides: data=demo
    rows: {tri: system=tri, tandem: system=tandem}

tables:
  demo:
    group: demo
    title: Synthetic speech
    rows: [tri, tandem]
    columns:
      Dev WER %: wer dev
      Test WER %: wer test
      Seconds: seconds
