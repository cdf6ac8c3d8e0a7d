# ENNA as in Alfeo et al. 2021. Put a data set first: --config bci-iv-2a --config enna-2021
data:
  band: [0.5, 100]
  notch: 50
features:
  kind: band-power
  args: {segment: 4}
split: {scheme: monte-carlo, folds: 100, test_size: 0.1}
model:
  name: enna
  args: {hidden: [264, 32], meta_hidden: [264, 64, 16]}
# The paper trains until the loss stops falling, for at most 8000 epochs.
optim: {name: adam, lr: 0.001, weight_decay: 0.0001, schedule: constant, batch_size: 200, augment: {}}
trainer: {max_epochs: 200}
