paper: Lu 2014
page: experiments/lu2014/README.md

runs:
  librispeech:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech decode.max_active=3000
      sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000
    rows:
      gmm: system=lu2014/gmm
      gmm_lda_stc: system=lu2014/gmm_lda_stc
      sgmm: system=lu2014/sgmm
      plda: system=lu2014/plda
      bn_hybrid: system=lu2014/bn_hybrid
      gmm_tandem: system=lu2014/gmm_tandem
      gmm_tandem_lda_stc: system=lu2014/gmm_tandem_lda_stc
      sgmm_tandem: system=lu2014/sgmm_tandem
      plda_tandem: system=lu2014/plda_tandem
  hour:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech data.train_minutes=60 decode.max_active=3000 decode.sets=[dev]
    rows:
      dnn_hybrid: system=lu2014/dnn_hybrid
      bn_hybrid: system=lu2014/bn_hybrid
      plda_tandem: system=lu2014/plda_tandem
      tied_plda_tandem: system=lu2014/tied_plda_tandem
  contexts:
    overrides: &an4 data=an4 data.root=$DATA/an4 sizes.speeds=[1.0] sizes.epochs=8
    rows:
      GMM, LDA of ±3: system=lu2014/gmm_lda_stc steps.lda.context=3
      GMM, LDA of ±4: system=lu2014/gmm_lda_stc steps.lda.context=4
      GMM, LDA of ±5: system=lu2014/gmm_lda_stc steps.lda.context=5
      PLDA, ±3: system=lu2014/plda steps.spliced.context=3
      PLDA, ±4: system=lu2014/plda steps.spliced.context=4
      PLDA, ±5: system=lu2014/plda steps.spliced.context=5
      PLDA, deltas ±1: system=lu2014/plda steps.spliced.context=1 steps.spliced.input=${steps.deltas}
      PLDA, deltas ±2: system=lu2014/plda steps.spliced.context=2 steps.spliced.input=${steps.deltas}
  all:
    overrides: *an4
    rows: &tandem
      gmm_tandem: system=lu2014/gmm_tandem
      gmm_tandem_lda_stc: system=lu2014/gmm_tandem_lda_stc
      sgmm_tandem: system=lu2014/sgmm_tandem
      plda_tandem: system=lu2014/plda_tandem
  third:
    overrides: data=an4 data.root=$DATA/an4 sizes.speeds=[1.0] sizes.epochs=8 steps.network_data.fraction=0.33
    rows: *tandem
  widths:
    overrides: *an4
    rows:
      bn_hybrid_26: system=lu2014/bn_hybrid sizes.bottleneck=26
      bn_hybrid_40: system=lu2014/bn_hybrid sizes.bottleneck=40
      bn_hybrid_60: system=lu2014/bn_hybrid sizes.bottleneck=60
      bn_hybrid_80: system=lu2014/bn_hybrid sizes.bottleneck=80
      gmm_tandem_26: system=lu2014/gmm_tandem sizes.bottleneck=26
      gmm_tandem_40: system=lu2014/gmm_tandem sizes.bottleneck=40
      gmm_tandem_60: system=lu2014/gmm_tandem sizes.bottleneck=60
      gmm_tandem_80: system=lu2014/gmm_tandem sizes.bottleneck=80
      gmm_tandem_lda_stc_26: system=lu2014/gmm_tandem_lda_stc sizes.bottleneck=26
      gmm_tandem_lda_stc_40: system=lu2014/gmm_tandem_lda_stc sizes.bottleneck=40
      gmm_tandem_lda_stc_60: system=lu2014/gmm_tandem_lda_stc sizes.bottleneck=60
      gmm_tandem_lda_stc_80: system=lu2014/gmm_tandem_lda_stc sizes.bottleneck=80
      plda_tandem_26: system=lu2014/plda_tandem sizes.bottleneck=26
      plda_tandem_40: system=lu2014/plda_tandem sizes.bottleneck=40
      plda_tandem_60: system=lu2014/plda_tandem sizes.bottleneck=60
      plda_tandem_80: system=lu2014/plda_tandem sizes.bottleneck=80

tables:
  claims:
    group: librispeech
    recorded: {table: rates, dev: "Ours: dev", test: Test}
    claims:
      Bottleneck features help PLDA: {system: plda_tandem, baseline: plda, published: 15.1}
      PLDA on bottleneck features matches or beats the GMM with LDA+MLLT:
        {system: plda_tandem, baseline: gmm_tandem_lda_stc, published: 1.1, expects: no loss}
      PLDA on bottleneck features matches or beats the SGMM:
        {system: plda_tandem, baseline: sgmm_tandem, published: -1.7, expects: no loss}
      PLDA on bottleneck features matches or beats the hybrid of the same network:
        {system: plda_tandem, baseline: bn_hybrid, published: 4.1, expects: no loss}
  rates:
    group: librispeech
    rows:
      [gmm, gmm_lda_stc, sgmm, plda, bn_hybrid, gmm_tandem, gmm_tandem_lda_stc, sgmm_tandem, plda_tandem]
    columns:
      "Published: Eval2000, 33 h": published
      "Ours: dev": wer dev
      Test: interval test
      Training, s: seconds system
      Decoding test, s: seconds decode test
  hour:
    group: hour
    rows: [dnn_hybrid, bn_hybrid, plda_tandem, tied_plda_tandem]
    columns:
      "Published: Eval2000, 33 h": published
      "Ours: dev, 1 h": wer dev
  contexts:
    group: contexts
    rows:
      - GMM, LDA of ±3
      - GMM, LDA of ±4
      - GMM, LDA of ±5
      - PLDA, ±3
      - PLDA, ±4
      - PLDA, ±5
      - PLDA, deltas ±1
      - PLDA, deltas ±2
    columns:
      Published:
        GMM, LDA of ±3: 42.2
        GMM, LDA of ±4: 42.1
        GMM, LDA of ±5: 42.4
        PLDA, ±3: 41.1
        PLDA, ±4: 40.6
        PLDA, ±5: 41.6
        PLDA, deltas ±1: 41.3
        PLDA, deltas ±2: 43.1
      "Ours: dev": wer dev
      Test: wer test
  third:
    group: all
    rows: [gmm_tandem, gmm_tandem_lda_stc, sgmm_tandem, plda_tandem]
    columns:
      "Published: 109 h": {gmm_tandem: 32.6, gmm_tandem_lda_stc: 29.5, sgmm_tandem: 29.0, plda_tandem: 28.8}
      With a network of 33 h: {gmm_tandem: 34.0, gmm_tandem_lda_stc: 31.6, sgmm_tandem: 30.8, plda_tandem: 31.0}
      "Ours: dev": wer dev
      Test: wer test
      Dev, with a network of a third: wer dev of third
      Test, likewise: wer test of third

figures:
  bottleneck.svg:
    runs:
      [widths/bn_hybrid_26, widths/bn_hybrid_40, widths/bn_hybrid_60, widths/bn_hybrid_80, widths/gmm_tandem_26,
       widths/gmm_tandem_40, widths/gmm_tandem_60, widths/gmm_tandem_80, widths/gmm_tandem_lda_stc_26,
       widths/gmm_tandem_lda_stc_40, widths/gmm_tandem_lda_stc_60, widths/gmm_tandem_lda_stc_80,
       widths/plda_tandem_26, widths/plda_tandem_40, widths/plda_tandem_60, widths/plda_tandem_80]
    options: --against sizes.bottleneck --sets dev,test
