# @package _global_
# The 33-hour systems: six hidden layers on nine frames with deltas. The fifth is the bottleneck, if there is one.
sizes:
  states: 2400
  gaussians: 30000
  components: 400
  substates: 20000
  epochs: 8
  width: 1024
  bottleneck: 26
  last_width: ${sizes.width}

net:
  context: 4
  hidden: ["${sizes.width}", "${sizes.width}", "${sizes.width}", "${sizes.width}"]
  activation: sigmoid

steps:
  network:
    features: ${steps.deltas}
