# @package _global_
# MPE of whichever back end `model` is, on the lattices of a GMM. It still needs steps.objective.train.system.
defaults:
  - /system/parts/objective@steps.objective
  - _self_

sizes:
  # PLDA's scores lie closer together than the GMM's. At the GMM's acoustic scale, MPE mostly spreads them out.
  flatten: {plda: 1.0, tied_plda: 1.0}

steps:
  objective:
    flatten: ${oc.select:sizes.flatten.${oc.select:model.kind,own},2.0}
