paper: Liu 2014
page: experiments/liu2014/README.md

runs:
  librispeech:
    overrides: data=librispeech data.root=$DATA/librispeech decode.max_active=3000
    rows:
      plp: system=liu2014/plp
      plp_mpe: system=liu2014/plp_mpe
      bn: system=liu2014/bn
      bn_mpe: system=liu2014/bn_mpe steps.bn_objective.iterations=6
      lat_bn: system=liu2014/lat_bn steps.bn_objective.iterations=6
      lat_bn_mpe: system=liu2014/lat_bn_mpe steps.bn_objective.iterations=6
  hour:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech data.train_minutes=60 decode.max_active=3000 decode.sets=[dev]
      steps.bn_objective.iterations=6
    rows:
      bn: system=liu2014/bn
      lat_bn: system=liu2014/lat_bn
      lat_bn_fixed: system=liu2014/lat_bn_fixed
      bn_mpe: system=liu2014/bn_mpe
  hour_speeds:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech data.train_minutes=60 decode.max_active=3000 decode.sets=[dev]
      steps.bn_objective.iterations=6 'steps.bn_objective.train.data={kind:speed,data:"${steps.train}",speeds:[0.9,1.0,1.1]}'
    rows:
      lat_bn: system=liu2014/lat_bn
      bn_mpe: system=liu2014/bn_mpe
  hour_wide:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech data.train_minutes=60 decode.max_active=3000 decode.sets=[dev]
      steps.bn_objective.iterations=6 net.hidden=[512,512,2048]
    rows:
      bn: system=liu2014/bn
      lat_bn: system=liu2014/lat_bn
  narrow:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech decode.max_active=3000
      sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000 model=gmm_stc
      steps.baseline_mpe.objective.train.search={beam:13,lattice_beam:6}
      steps.bn_objective.train.search={beam:13,lattice_beam:6}
    rows:
      bn: system=liu2014/bn
      bn_mpe: system=liu2014/bn_mpe
      lat_bn: system=liu2014/lat_bn
      lat_bn_mpe: system=liu2014/lat_bn_mpe
      lat_bn_fixed: system=liu2014/lat_bn_fixed
      lat_bn_fixed with the old GMM: system=liu2014/lat_bn_fixed steps.lat_bn.iterations=0
      lat_bn_fixed_mpe: system=liu2014/lat_bn_fixed_mpe
      bn with boosted MMI: system=liu2014/bn_mpe steps.bn_objective.criterion=mmi
      lat_bn on the lattices of plp: >-
        system=liu2014/lat_bn steps.bn_objective.train.system=${steps.baseline}
        steps.bn_objective.train.search.lm_weight=12.0 steps.bn_objective.flatten=3.5
  yoruba:
    overrides: >-
      data=folder data.root=$DATA/languages/yoruba data.train_minutes=20 data.vocabulary=words decode.max_active=1500
      data.lm_text=$DATA/languages/yoruba/text.txt.gz sizes.baseline=mfcc_pitch sizes.width=256 sizes.epochs=10
    rows:
      mfcc: system=liu2014/mfcc_pitch sizes.baseline=deltas
      mfcc_pitch: system=liu2014/mfcc_pitch
      mfcc_pitch_mpe: system=liu2014/mfcc_pitch_mpe
      bn: system=liu2014/bn
      bn_mpe: system=liu2014/bn_mpe
      lat_bn: system=liu2014/lat_bn
      lat_bn_mpe: system=liu2014/lat_bn_mpe

tables:
  claims:
    group: librispeech
    claims:
      LAT-BN beats the plain bottleneck, both after MPE: {system: lat_bn_mpe, baseline: bn_mpe, published: 6.8}
      LAT-BN beats the plain bottleneck, both without MPE: {system: lat_bn, baseline: bn, published: 10.9}
      Bottleneck features beat PLP: {system: bn, baseline: plp, published: 36.2}
      MPE helps on PLP: {system: plp_mpe, baseline: plp, published: 13.9}
      MPE helps on bottleneck features: {system: bn_mpe, baseline: bn, published: 12.0}
  rates:
    group: librispeech
    rows: [plp, plp_mpe, bn, bn_mpe, lat_bn, lat_bn_mpe]
    baseline: bn
    columns:
      "Published: Switchboard WER %":
        {plp: 28.7, plp_mpe: 24.7, bn: 18.3, bn_mpe: 16.1, lat_bn: 16.3, lat_bn_mpe: 15.0}
      "Ours: dev WER %": wer dev
      Test WER %: interval test
      Errors / bn's: errors test
  indirect:
    group: narrow
    recorded: {table: narrow, dev: "Ours: dev WER %", test: Test WER %}
    claims:
      The indirect gradient helps LAT-BN: {system: lat_bn, baseline: lat_bn_fixed, published: 8.9}
      It helps after MPE too: {system: lat_bn_mpe, baseline: lat_bn_fixed_mpe, published: 4.5}
  narrow:
    group: narrow
    rows:
      [bn, bn_mpe, lat_bn, lat_bn_mpe, lat_bn_fixed, lat_bn_fixed with the old GMM, lat_bn_fixed_mpe,
       bn with boosted MMI, lat_bn on the lattices of plp]
    baseline: bn
    columns:
      "Published: Switchboard WER %":
        {bn: 18.3, bn_mpe: 16.1, lat_bn: 16.3, lat_bn_mpe: 15.0, lat_bn_fixed: 17.9,
         lat_bn_fixed with the old GMM: 17.2, lat_bn_fixed_mpe: 15.7}
      "Ours: dev WER %": wer dev
      Test WER %: interval test
      Errors / bn's: errors test
  pitch:
    group: yoruba
    rows: [mfcc, mfcc_pitch, mfcc_pitch_mpe, bn, bn_mpe, lat_bn, lat_bn_mpe]
    baseline: mfcc_pitch
    columns:
      "Published: Mandarin CER %":
        {mfcc_pitch: 18.2, mfcc_pitch_mpe: 16.7, bn: 13.6, bn_mpe: 12.2, lat_bn: 12.4, lat_bn_mpe: 11.3}
      "Ours: Yoruba dev WER %": wer dev
      Test WER %: wer test
      Errors / mfcc_pitch's: errors test
  hour:
    group: hour
    title: Dev WER %
    rows: [bn, bn_mpe, lat_bn, lat_bn_fixed]
    columns:
      The default: wer dev
      Lattices of three speeds: wer dev of hour_speeds
      A wider last layer: wer dev of hour_wide

figures:
  criterion.svg:
    runs: [librispeech/plp_mpe, librispeech/bn_mpe, librispeech/lat_bn]
    options: --curves train_accuracy,dev_accuracy
