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
  # Far wider than in decoding: the model has learnt this speech, and `flatten` halves the differences between paths.
  search: {beam: 17.0, lattice_beam: 14.0, max_active: 2500, lm_weight: 12.0}
dev:
  kind: phone_lattices
  system: ${..train.system}
  data: ${steps.dev}
  lm: ${..train.lm}
  search:
    beam: 13.0
    lattice_beam: 6.0
    max_active: ${...train.search.max_active}
    lm_weight: ${...train.search.lm_weight}
