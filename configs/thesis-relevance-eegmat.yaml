# The relevance study of Giugliano 2022, chapter 9, on PhysioNet's mental arithmetic. That set has
# one session, so "across" is an unseen subject. Set data.path to its folder.
data:
  pattern: "Subject{subject}_{label}.edf"
  classes: {rest: "1", arithmetic: "2"}
  # Rest lasts three minutes and arithmetic one; the first minute of each balances them.
  tmin: 0
  tmax: 60
  window: 4
features:
  kind: differential-entropy
  args: {smoothing: 2}
norm: {scope: subject}
split: {scheme: subject, validation: 0.1, within: 0.2}
model:
  name: mlp
  args: {hidden: [128, 256, 128], drop_prob: 0}
optim: {name: adam, lr: 0.01, weight_decay: 0, schedule: plateau, patience: 20, augment: {}}
trainer: {max_epochs: 200}
explain:
  methods: [saliency, guided-backprop, lrp, ig, deeplift]
  units: [cell, band, channel]
  trials: correct
  max_trials: 64
  replacement: zero
  average: true
  alone: true
  sanity: true
