# @package _global_
# The data, the normalised front end, and the flat start.
steps:
  train: {kind: split, corpus: "${data}", set: train}
  dev: {kind: split, corpus: "${data}", set: dev, held_out: true}
  perturbed: {kind: speed, data: "${steps.train}", speeds: "${sizes.speeds}"}
  lexicon: {kind: lexicon, corpus: "${data}", whole_words: false, silence_probability: 0.5}
  cmvn: {kind: cmvn, input: "${features}", per: "${sizes.normalise_per}", variance: false}
  deltas: {kind: deltas, input: "${steps.cmvn}", order: 2, window: 2}
  flat_start:
    kind: flat_start
    data: {kind: subset, data: "${steps.train}", limit: "${sizes.mono_utterances}", choose: shortest}
    features: ${steps.deltas}
    lexicon: ${steps.lexicon}
    topology: {states: 3, repeats: 1, skips: false, silence_states: 5, short_pause: false}
