# @package _global_
# The Switchboard systems.
sizes:
  states: 8991
  gaussians: 360000
  width: 2048
  epochs: 10

net:
  after: [2048, 2048]
