# One sigmoid layer, and a posterior for each phone.
defaults:
  - hermansky2000
  - _self_

hidden: [1000]
