# The deep SSVEP convolutional unit on wearable SSVEP (Giugliano 2022, 6.2.2). Add your recordings.
data:
  band: [5, 25]
  filter: fir
split: {scheme: subject, validation: 0.2}
model: {name: deep-scu, crop: 0, paradigm: induced}
optim: {name: adam, lr: 0.001, weight_decay: 0, schedule: constant, patience: 10, augment: {}}
trainer: {max_epochs: 200}
