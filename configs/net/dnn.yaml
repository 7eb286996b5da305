# As deep as `bottleneck`, with a full hidden layer in the place of its bottleneck.
defaults:
  - bottleneck
  - _self_

bottleneck: null
after: ["${sizes.width}", "${sizes.last_width}"]
