# @package _global_
# The five steps of the paper's recipe. All rows have the tree of the LDA+STC system.
defaults:
  - /system/parts/network@_here_
  - /features/plp@steps.plp.input.input
  - /model/gmm@steps.baseline.model
  - /system/parts/objective@steps.baseline_mpe.objective
  - /system/parts/objective@steps.bn_objective
  - _self_

sizes:
  network_speeds: ${sizes.speeds}
  epochs: 4

steps:
  plp: {kind: deltas, input: {kind: cmvn, per: "${sizes.normalise_per}", variance: true}}
  mfcc_pitch: {kind: combine, inputs: ["${steps.deltas}", {kind: pitch, sample_rate: "${data.sample_rate}"}]}

  # 1. Labels from the baseline, after MPE.
  baseline: {kind: train, features: "${steps.${sizes.baseline}}", alignment: "${steps.targets}"}
  baseline_mpe:
    kind: discriminative
    start: ${steps.baseline}
    objective: {train: {system: "${steps.baseline}"}}
    smoothing: null
    damping: 3.0
  labels: {kind: align, system: "${steps.baseline_mpe}", data: "${steps.perturbed}"}

  # 2 and 3. The network, and a GMM of its bottleneck, which like the baseline has no MLLT.
  network:
    features: ${steps.baseline.features}
    alignment: {system: "${steps.baseline_mpe}"}
  dev_targets: {system: "${steps.baseline_mpe}"}
  bn: {kind: train, features: "${steps.neural}", alignment: "${steps.labels}", model: "${model}"}
  bn_objective:
    iterations: 10
    patience: 3
    train: {system: "${steps.bn}", search: {lm_weight: 20.0}}

  # 4. LAT-BN. It and step 5 use the lattices of `bn`.
  retraining: {kind: lat_bn, start: "${steps.bn}", objective: "${steps.bn_objective}", indirect: true, layers: bottleneck}
  lat_bn:
    kind: lat_bn_system
    features: {kind: lat_bn_features, retraining: "${steps.retraining}"}
    iterations: 3  # of EM afterwards, the same with and without the indirect gradient
