# A W&B sweep over train.py: `wandb sweep docs/sweep.yaml`, then `wandb agent <id>`.
# Put your own data in the command. The metric is the mean over folds of the validation accuracy.
program: train.py
method: bayes
metric:
  name: validation_accuracy
  goal: maximize
parameters:
  optim.lr: {distribution: log_uniform_values, min: 0.001, max: 0.03}
  optim.weight_decay: {values: [0.01, 0.05, 0.2]}
  model.args.F1: {values: [4, 8, 16]}
  model.args.drop_prob: {values: [0.25, 0.5]}
command:
  - ${env}
  - ${interpreter}
  - ${program}
  - --model.name=eegnet
  - --split.validation=0.2
  - --explain.methods=[]
  - --wandb.mode=online
  - ${args}
