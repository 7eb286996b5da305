# Eleven frames, and pre-trained sigmoid layers on either side of a bottleneck as wide as the input.
defaults:
  - xie2014
  - _self_

hidden: ["${sizes.width}", "${sizes.width}"]
bottleneck: 39
after: [256, 256]
batch_norm: true  # without it, a few epochs leave half of the bottleneck unused
