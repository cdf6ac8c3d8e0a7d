# 3D-EEGNet and its analysis as in Park et al. 2023. Put a data set first:
#   --config bci-iii-iva --config park-2023      (for gigadb, add --model.args.D 2)
data:
  channels: [FC5, FC3, FC1, FCz, FC2, FC4, FC6,
             C5, C3, C1, Cz, C2, C4, C6,
             CP5, CP3, CP1, CPz, CP2, CP4, CP6]
  band: [8, 40]
  filter: fir
split: {scheme: kfold, folds: 10}
norm: {scope: train, method: zscore}
model: {name: eegnet3d, args: {drop_prob: 0.5}, crop: 0, ensemble: 1, paradigm: induced}
# The paper gives neither the patience nor the most epochs.
optim: {name: adam, lr: 0.001, weight_decay: 0, schedule: constant, batch_size: 16, patience: 30, augment: {}}
trainer: {max_epochs: 500}
explain:
  methods: [saliency, deeplift, deepshap, permutation]
  units: [channel, time]
  segment: 0.5
  trials: all
  target: "true"
  erd: true
