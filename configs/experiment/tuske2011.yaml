# @package _global_
# `tandem -m experiment=tuske2011` runs every row; without -m, choose one with system=.
defaults:
  - override /system: tuske2011/mfcc
  - _self_

hydra:
  sweeper:
    params:
      system: >-
        tuske2011/mfcc,
        tuske2011/mfcc_sat,
        tuske2011/mfcc_vtln,
        tuske2011/mfcc_vtln_sat,
        tuske2011/ds,
        tuske2011/ds_sat,
        tuske2011/ds_vtln,
        tuske2011/ds_vtln_sat,
        tuske2011/mfcc_ds,
        tuske2011/mfcc_ds_sat,
        tuske2011/mfcc_ds_vtln,
        tuske2011/mfcc_ds_vtln_sat,
        tuske2011/mlp,
        tuske2011/mlp_sat,
        tuske2011/mlp_vtln,
        tuske2011/mlp_vtln_sat,
        tuske2011/mfcc_mlp_vtln,
        tuske2011/mfcc_mlp_vtln_sat,
        tuske2011/sat_mfcc_mlp_vtln,
        tuske2011/sat_mfcc_mlp_vtln_sat,
        tuske2011/sat_mfcc_ds_mlp_vtln,
        tuske2011/sat_mfcc_ds_mlp_vtln_sat
