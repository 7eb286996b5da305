# MPE on lattices that a unigram decodes. It still needs train.system, and train.search.lm_weight to suit it.
kind: objective
criterion: mpe
boost: 0.5
flatten: 2.0
iterations: 5
patience: 2
train:
  kind: phone_lattices
  data: ${steps.perturbed}
  lm: {kind: lm, corpus: "${data}", lexicon: "${steps.lexicon}", order: 1}
  search: {beam: "${decode.beam}", lattice_beam: "${decode.lattice_beam}", max_active: 2500, lm_weight: 12.0}
dev:
  kind: phone_lattices
  system: ${..train.system}
  data: ${steps.dev}
  lm: ${..train.lm}
  search: ${..train.search}
