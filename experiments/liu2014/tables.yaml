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
      lat_bn_fixed: system=liu2014/lat_bn_fixed steps.bn_objective.iterations=6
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
      The indirect gradient helps LAT-BN: {system: lat_bn, baseline: lat_bn_fixed, published: 8.9}
      Bottleneck features beat PLP: {system: bn, baseline: plp, published: 36.2}
      MPE helps on PLP: {system: plp_mpe, baseline: plp, published: 13.9}
      MPE helps on bottleneck features: {system: bn_mpe, baseline: bn, published: 12.0}
  rates:
    group: librispeech
    rows: [plp, plp_mpe, bn, bn_mpe, lat_bn_fixed, lat_bn, lat_bn_mpe]
    baseline: bn
    columns:
      "Published: Switchboard WER %":
        {plp: 28.7, plp_mpe: 24.7, bn: 18.3, bn_mpe: 16.1, lat_bn_fixed: 17.9, lat_bn: 16.3, lat_bn_mpe: 15.0}
      "Ours: dev WER %": wer dev
      Test WER %: interval test
      Errors / bn's: errors test
  pitch:
    group: yoruba
    rows: [mfcc, mfcc_pitch, mfcc_pitch_mpe, bn, bn_mpe, lat_bn, lat_bn_mpe]
    columns:
      "Published: Mandarin CER %":
        {mfcc_pitch: 18.2, mfcc_pitch_mpe: 16.7, bn: 13.6, bn_mpe: 12.2, lat_bn: 12.4, lat_bn_mpe: 11.3}
      "Ours: Yoruba dev CER %": cer dev
      Test CER %: cer test
      Dev WER %: wer dev
      Test WER %: wer test

figures:
  criterion.svg:
    runs: [librispeech/plp_mpe, librispeech/bn_mpe, librispeech/lat_bn, librispeech/lat_bn_fixed]
    options: --curves train_accuracy,dev_accuracy
