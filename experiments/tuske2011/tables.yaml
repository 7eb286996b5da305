paper: Tüske 2011
page: experiments/tuske2011/README.md

runs:
  librispeech:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech decode.max_active=3000 sizes.network_speeds=[0.9,1.0,1.1]
      sizes.epochs=2 sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000
    rows: &systems
      mfcc: system=tuske2011/mfcc
      mfcc_sat: system=tuske2011/mfcc_sat
      mfcc_vtln: system=tuske2011/mfcc_vtln
      mfcc_vtln_sat: system=tuske2011/mfcc_vtln_sat
      ds: system=tuske2011/ds
      ds_sat: system=tuske2011/ds_sat
      ds_vtln: system=tuske2011/ds_vtln
      ds_vtln_sat: system=tuske2011/ds_vtln_sat
      mfcc_ds: system=tuske2011/mfcc_ds
      mfcc_ds_sat: system=tuske2011/mfcc_ds_sat
      mfcc_ds_vtln: system=tuske2011/mfcc_ds_vtln
      mfcc_ds_vtln_sat: system=tuske2011/mfcc_ds_vtln_sat
      mlp: system=tuske2011/mlp
      mlp_sat: system=tuske2011/mlp_sat
      mlp_vtln: system=tuske2011/mlp_vtln
      mlp_vtln_sat: system=tuske2011/mlp_vtln_sat
      mfcc_mlp_vtln: system=tuske2011/mfcc_mlp_vtln
      mfcc_mlp_vtln_sat: system=tuske2011/mfcc_mlp_vtln_sat
      sat_mfcc_mlp_vtln: system=tuske2011/sat_mfcc_mlp_vtln
      sat_mfcc_mlp_vtln_sat: system=tuske2011/sat_mfcc_mlp_vtln_sat
      sat_mfcc_ds_mlp_vtln: system=tuske2011/sat_mfcc_ds_mlp_vtln
      sat_mfcc_ds_mlp_vtln_sat: system=tuske2011/sat_mfcc_ds_mlp_vtln_sat
  an4:
    overrides: data=an4 data.root=$DATA/an4 sizes.speeds=[1.0]
    rows: *systems
  hour:
    overrides: data=librispeech data.root=$DATA/librispeech data.train_minutes=60 decode.max_active=3000
    rows:
      mfcc_vtln_sat: system=tuske2011/mfcc_vtln_sat
      mfcc_ds_vtln_sat: system=tuske2011/mfcc_ds_vtln_sat
  variants:
    overrides: >-
      data=librispeech data.root=$DATA/librispeech decode.max_active=3000 decode.sets=[dev] system=tuske2011/mfcc_ds
      sizes.network_speeds=[0.9,1.0,1.1] sizes.epochs=2
      sizes.bootstrap.tri_minutes=null sizes.bootstrap.tri_gaussians=15000
    rows:
      The default: ""
      95% of the variance: steps.ds.features.variance=0.95
      The product rule: steps.merged.rule=product

tables:
  claims:
    group: librispeech
    recorded: &librispeech {table: rates, dev: "Ours: dev", test: Test}
    claims:
      VTLN helps on MLP features: {system: ds_vtln, baseline: ds, published: 2.2}
      SAT helps on MLP features: {system: ds_sat, baseline: ds, published: 12.6}
      VTLN adds to SAT on MLP features: {system: ds_vtln_sat, baseline: ds_sat, published: 1.7}
      VTLN adds nothing to SAT on cepstra: {system: mfcc_vtln_sat, baseline: mfcc_sat, published: 0, expects: no gain}
      VTLN adds little to SAT on both together:
        {system: mfcc_ds_vtln_sat, baseline: mfcc_ds_sat, published: 1.9, expects: no gain}
      A network on adapted features adds little:
        {system: sat_mfcc_mlp_vtln_sat, baseline: mfcc_ds_vtln_sat, published: 2.9, expects: no gain}
      MLP features add to cepstra with VTLN and SAT, if only the networks train on three speeds:
        {system: mfcc_ds_vtln_sat, baseline: mfcc_vtln_sat, published: 22.1}
      MLP features add to cepstra with VTLN and SAT, if all train on one hour at one speed:
        system: mfcc_ds_vtln_sat
        baseline: mfcc_vtln_sat
        published: 22.1
        group: hour
        recorded: {table: hour, dev: Dev, test: Test}
  concatenation:
    group: librispeech
    recorded: *librispeech
    claims: &cells
      No adaptation: {system: mfcc_ds, baseline: mfcc, published: 21.6}
      SAT: {system: mfcc_ds_sat, baseline: mfcc_sat, published: 20.6}
      VTLN: {system: mfcc_ds_vtln, baseline: mfcc_vtln, published: 23.9}
      VTLN and SAT: {system: mfcc_ds_vtln_sat, baseline: mfcc_vtln_sat, published: 22.1}
  concatenation_an4: {group: an4, recorded: {table: an4, dev: Dev, test: Test}, claims: *cells}
  rates:
    group: librispeech
    title: LibriSpeech, WER %
    rows: &rows
      [mfcc, mfcc_sat, mfcc_vtln, mfcc_vtln_sat, ds, ds_sat, ds_vtln, ds_vtln_sat, mfcc_ds, mfcc_ds_sat,
       mfcc_ds_vtln, mfcc_ds_vtln_sat, mlp, mlp_sat, mlp_vtln, mlp_vtln_sat, mfcc_mlp_vtln, mfcc_mlp_vtln_sat,
       sat_mfcc_mlp_vtln, sat_mfcc_mlp_vtln_sat, sat_mfcc_ds_mlp_vtln, sat_mfcc_ds_mlp_vtln_sat]
    columns:
      "Published: eval07": published
      "Ours: dev": wer dev
      Test: interval test
  an4:
    group: an4
    title: AN4, WER %
    rows: *rows
    columns:
      Dev: wer dev
      Test: interval test
  hour:
    group: hour
    title: One hour of LibriSpeech, WER %
    rows: [mfcc_vtln_sat, mfcc_ds_vtln_sat]
    baseline: mfcc_vtln_sat
    columns:
      Dev: wer dev
      Test: wer test
      Errors / the cepstra's: errors test
  variants:
    group: variants
    title: mfcc_ds
    rows: [The default, 95% of the variance, The product rule]
    columns:
      Dev WER %: wer dev
