# @package _global_
steps:
  bands: ${steps.warped}
