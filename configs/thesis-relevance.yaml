# The relevance study of Giugliano 2022, chapter 9: --config seed-features --config thesis-relevance
split: {scheme: session, validation: 0.1, within: 0.2}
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
