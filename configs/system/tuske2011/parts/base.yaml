# @package _global_
# Figures 1 and 2 of the paper. As there, the first alignment comes from an earlier system. All rows share one tree.
defaults:
  - /system/parts/network@_here_
  - /system/tuske2011/parts/mrasta_net@steps.fast.network.net
  - /system/tuske2011/parts/mrasta_net@steps.slow.network.net
  - /system/tuske2011/parts/passes@steps.mfcc
  - /system/tuske2011/parts/passes@steps.ds
  - /system/tuske2011/parts/passes@steps.mfcc_ds
  - /system/tuske2011/parts/passes@steps.last
  - _self_

# The networks see the same data as the GMMs that they are compared with.
sizes:
  network_speeds: ${sizes.speeds}
  epochs: 6

steps:
  flat_start:
    topology: ${sizes.tuske_topology}
  unwarped: {kind: fbank, sample_rate: "${data.sample_rate}", bands: 20}
  warp: {kind: warp_factor, front_end: "${features}", alignment: "${steps.targets}", reach: 0.2, step: 0.02}
  warped: {kind: vtln, front_end: "${steps.unwarped}", factor: "${steps.warp}"}
  bands: ${steps.unwarped}
  cepstra:
    kind: cmvn
    input: {kind: cepstra, input: "${steps.bands}", cepstra: 16}
    per: ${sizes.normalise_per}
    variance: true

  # Tree, LDA, tree, and then LDA again in `mfcc`.
  tree_cepstra:
    kind: cmvn
    input: {kind: cepstra, input: "${steps.unwarped}", cepstra: 16}
    per: ${sizes.normalise_per}
    variance: true
  first_tree:
    kind: tie
    alignment: ${steps.targets}
    features: {kind: deltas, input: "${steps.tree_cepstra}"}
    states: ${sizes.states}
  units:
    kind: tie
    alignment: ${steps.targets}
    features: {kind: lda, input: "${steps.tree_cepstra}", alignment: "${steps.first_tree}", context: 4, dim: 45}
    states: ${sizes.states}

  network_targets: {kind: align, system: "${steps.lda_stc}", data: "${steps.network_data}"}
  short:
    kind: output
    network:
      kind: network
      features: {kind: deltas, input: "${steps.cepstra}"}
      alignment: ${steps.network_targets}
      validation: ${steps.dev_targets}
      net: ${net}
  fast:
    kind: output
    network:
      kind: network
      features: {kind: mrasta, input: "${steps.bands}", widths: [0.8, 1.2, 1.8]}
      alignment: ${steps.network_targets}
      validation: ${steps.dev_targets}
  slow:
    kind: output
    network:
      kind: network
      features:
        kind: combine
        inputs: [{kind: mrasta, input: "${steps.bands}", widths: [2.7, 4.0, 6.0]}, "${steps.fast}"]
      alignment: ${steps.network_targets}
      validation: ${steps.dev_targets}
  merged: {kind: merge, inputs: ["${steps.short}", "${steps.slow}"], rule: dempster_shafer, gamma: 1.0}

  mfcc:
    features: {kind: lda, input: "${steps.cepstra}", alignment: "${steps.units}", context: 4, dim: 45}
  ds:
    # The paper keeps 95% of the variance, which is 25 axes there and about 14 here.
    features: {kind: pca, input: "${steps.merged}", data: "${steps.perturbed}", variance: 0.99}
  mfcc_ds:
    features: {kind: combine, inputs: ["${steps.mfcc.features}", "${steps.ds.features}"]}
    adapted: {search: {lm_weight: 20.0}}

  # The network on adapted features, and the third and fourth passes.
  mlp:
    kind: pca
    input:
      kind: output
      network:
        kind: network
        features: ${steps.mfcc_ds.adapted}
        alignment: ${steps.targets}
        validation: ${steps.dev_targets}
        net: ${net}
    data: ${steps.perturbed}
    variance: 0.99
  last:
    features: {kind: combine, inputs: ["${steps.mlp}"]}
