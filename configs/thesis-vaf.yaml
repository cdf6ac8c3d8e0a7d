# Features Reduction under variable activation functions (Giugliano 2022, 6.2.3):
#   --config tsinghua-benchmark --config thesis-vaf
data:
  channels: [PO8, PO7, PO6, PO5, PO4, PO3, POz, O2, O1, Oz]
  band: [5, 25]
  filter: fir
features:
  kind: ssvep-peaks
  args: {harmonics: 1, nominal: false}
split: {scheme: subject, validation: 0.2}
model:
  name: vaf
  args: {hidden: [55], k: 3, activation: relu}
optim: {name: adam, lr: 0.001, weight_decay: 0, schedule: constant, patience: 10, augment: {}}
trainer: {max_epochs: 200}
