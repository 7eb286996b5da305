page: docs/install.md

runs:
  demo:
    overrides: data=demo
    fresh_store: true
    rows: {tri: system=tri, tandem: system=tandem}

tables:
  demo:
    group: demo
    title: Synthetic speech
    rows: [tri, tandem]
    columns:
      Dev WER %: wer dev
      Test WER %: wer test
      CPU seconds: cpu_seconds
