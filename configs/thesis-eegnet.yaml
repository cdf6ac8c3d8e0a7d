# EEGNet with domain adaptation under the 25-5-5 protocol (Giugliano 2022, 6.2.4):
#   --config tsinghua-benchmark --config thesis-eegnet      (for 5 s, add --data.tmax 5.14)
data:
  channels: [PO8, PO7, PO6, PO5, PO4, PO3, POz, O2, O1, Oz]
  tmax: 1.64
  band: null
norm: {scope: subject, method: zscore}
split: {scheme: subject-holdout, folds: 10, outliers: 3}
model:
  name: eegnet
  args: {F1: 96, D: 1, F2: 96, kernel_length: 250, drop_prob: 0.5, pool2_kernel_size: 8}
  crop: 0
  ensemble: 1
  paradigm: induced
optim: {name: adam, lr: 0.01, weight_decay: 0, schedule: constant, batch_size: 32, patience: 10, augment: {}}
trainer: {max_epochs: 200}
