page: docs/results.md

runs:
  an4:
    overrides: data=an4 data.root=$DATA/an4
    rows:
      mono: system=mono
      tri: system=tri
      lda_stc: system=lda_stc decode.max_active=7000
      sat: &full_targets >-
        system=sat steps.canonical.model={gaussians:${sizes.gaussians},iterations:10}
        steps.second_canonical.model={per_state:null,iterations:20,realign:[6,13]} system.features.max_frames=20000
      hybrid: system=hybrid
      tandem: system=tandem
  librispeech:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech decode.max_active=7000
      sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000
    rows:
      lda_stc: system=lda_stc
      sat: *full_targets
      hybrid: system=hybrid
      tandem: system=tandem
  sat:
    overrides: system=sat
    rows:
      AN4: data=an4 data.root=$DATA/an4
      AN4 at one speed: data=an4 data.root=$DATA/an4 sizes.speeds=[1.0]
      LibriSpeech: data=librispeech data.root=$DATA/librispeech
  adapted_networks:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech data.train_minutes=60 sizes.network_speeds=[1.0] sizes.epochs=4
      decode.max_active=3000
    rows:
      hybrid_sat: system=hybrid_sat
      tandem_sat: system=tandem_sat
  unadapted:
    overrides: &one_hour >-
      data=librispeech data.root=$DATA/librispeech data.train_minutes=60 decode.max_active=3000 decode.sets=[dev]
    rows:
      gmm: system=lda_stc
      sgmm: system=lda_stc model=sgmm
      plda: system=lda_stc model=plda
  mpe:
    overrides: *one_hour
    rows:
      gmm: system=mpe
      sgmm: system=mpe model=sgmm
      plda: system=mpe model=plda
  own_fmllr:
    overrides: *one_hour
    rows:
      sgmm: system=fmllr model=sgmm
      plda: system=fmllr model=plda
  sat_mpe:
    overrides: data=librispeech data.root=$DATA/librispeech data.train_minutes=60 decode.max_active=3000
    rows:
      gmm: system=sat_mpe
      sgmm: system=sat_mpe model=sgmm
      plda: system=sat_mpe model=plda
  lattice_beams:
    overrides: *one_hour
    rows:
      none: system=lda_stc
      beam_6: system=mpe steps.objective.train.search.beam=13 steps.objective.train.search.lattice_beam=6
      beam_10: system=mpe steps.objective.train.search.beam=15 steps.objective.train.search.lattice_beam=10
      beam_14: system=mpe
      beam_18: system=mpe steps.objective.train.search.beam=21 steps.objective.train.search.lattice_beam=18
  kaldi:
    program: >-
      python scripts/benchmark.py run --kaldi build/peers/kaldi --kaldi-only --kaldi-option jobs=1 --kaldi-option sat=1
      --kaldi-option most_lm_weight=25
    rows:
      AN4 at one speed: >-
        --kaldi-option tri_leaves=1800 --kaldi-option tri_gaussians=9000 --kaldi-option leaves=1800
        --kaldi-option gaussians=9000 --kaldi-option beam=20 data=an4 data.root=$DATA/an4 system=sat
      LibriSpeech: data=librispeech data.root=$DATA/librispeech system=sat
  stages:
    overrides: >-
      system=best data=librispeech data.root=$DATA/librispeech decode.sets=[dev] decode.cache_weight=0
      sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000
    rows:
      tandem_gmm: >-
        'system.systems=["${steps.tandem_gmm}"]' system.weights=[1] decode.beam=13 decode.lm_weight=32
      tandem_sat: >-
        'system.systems=["${steps.tandem_sat}"]' system.weights=[1] decode.beam=13 decode.lm_weight=32
      hybrid: >-
        'system.systems=["${steps.hybrid}"]' system.weights=[1] decode.lm_weight=6
      hybrid and both GMMs: >-
        'system.systems=["${steps.hybrid}","${steps.tandem_sat}","${steps.sat_refined}"]' system.weights=[2,0.2,0.1]
      fused: >-
        'system.systems=["${steps.fused}"]' system.weights=[1]
      self-trained: ""
      best: decode.cache_weight=0.2
  best:
    overrides: system=best
    rows:
      AN4: data=an4 data.root=$DATA/an4
      LibriSpeech: >-
        data=librispeech data.root=$DATA/librispeech
        sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000
      LibriSpeech, rescored by a 4-gram: >-
        data=librispeech data.root=$DATA/librispeech decode.rescore_text=$DATA/text/novels.txt.gz
        sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000

tables:
  an4:
    group: an4
    title: AN4
    rows: [mono, tri, lda_stc, sat, hybrid, tandem]
    columns:
      Dev WER %: wer dev
      Test WER %: interval test
      Kaldi, test: &kaldi_an4 {mono: 14.1, tri: 10.5, lda_stc: 9.3, sat: 4.7, tandem: 10.2}
  librispeech:
    group: librispeech
    title: LibriSpeech
    rows: [lda_stc, sat, hybrid, tandem]
    baseline: hybrid
    columns:
      Dev WER %: wer dev
      Test WER %: interval test
      Errors / hybrid's: errors test
      Lattice oracle, test: oracle test
      Kaldi, dev: {lda_stc: 27.8, tandem: 25.9}
      Kaldi, test: &kaldi_librispeech {lda_stc: 33.8, sat: 24.8, tandem: 30.6}
  sat:
    group: sat
    title: WER % of sat
    rows: {AN4: AN4 at one speed, "AN4, at three speeds": AN4, LibriSpeech: LibriSpeech}
    columns:
      "Tandem: dev": wer dev
      Test: interval test
      "Kaldi: dev": 'printed WER % on dev \| ([\d.]+) of kaldi'
      "Kaldi: test": 'printed WER % on test \| ([\d.]+) of kaldi'
  adapted_networks:
    group: adapted_networks
    title: One hour of LibriSpeech
    rows: [hybrid_sat, tandem_sat]
    baseline: hybrid_sat
    columns:
      Dev WER %: wer dev
      Test WER %: wer test
      Errors / hybrid's: errors test
  lattice_beams:
    page: docs/sequence-training.md
    group: lattice_beams
    title: Lattice beam
    rows: {No MPE: none, "6": beam_6, "10": beam_10, "14": beam_14, "18": beam_18}
    columns:
      Dev WER %: wer dev
  sat_mpe:
    page: docs/subspace-models.md
    group: sat_mpe
    title: system=sat_mpe
    rows: {GMM: gmm, SGMM: sgmm, PLDA: plda}
    baseline: gmm
    columns:
      Dev WER %: wer dev
      Test WER %: wer test
      Errors / the GMM's: errors test
  back_ends:
    page: docs/subspace-models.md
    group: unadapted
    title: Model
    rows: {GMM: gmm, SGMM: sgmm, PLDA: plda}
    columns:
      system=lda_stc: wer dev
      system=mpe: wer dev of mpe
      system=fmllr: wer dev of own_fmllr
  stages:
    group: stages
    title: LibriSpeech
    rows: [tandem_gmm, tandem_sat, hybrid, hybrid and both GMMs, fused, self-trained, best]
    columns:
      Dev WER %: wer dev
  best:
    group: best
    title: best
    rows: [AN4, LibriSpeech, "LibriSpeech, rescored by a 4-gram"]
    columns:
      Dev WER %: wer dev
      Test WER %: interval test
