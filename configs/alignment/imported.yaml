# @package _global_
# +alignment=imported: any system starts from Kaldi's or MFA's phones, in place of a flat start and its first models.
steps:
  imported:
    kind: imported
    path: ???
    data: ${steps.perturbed}
    features: ${steps.deltas}
    lexicon: ${steps.lexicon}
    topology: ${steps.flat_start.topology}
    shift_ms: 10.0
    first_ms: 12.5
    encoding: ${data.encoding}
  imported_tree: {kind: tie, alignment: "${steps.imported}", features: "${steps.deltas}", states: "${sizes.states}"}
  mono_alignment: ${steps.imported}
  tri_alignment: ${steps.imported_tree}
