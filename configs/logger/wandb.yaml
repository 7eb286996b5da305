kind: wandb
project: null  # wandb's own setting, or else tandem
entity: null
group: ${oc.env:WANDB_RUN_GROUP,${hydra:runtime.choices.experiment}}
mode: auto  # wandb's own setting; offline without a login
