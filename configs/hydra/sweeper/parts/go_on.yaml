# Follows the settings of Optuna's sweeper wherever they are chosen: a search goes on after any trial that fails.
max_failure_rate: 1.0
