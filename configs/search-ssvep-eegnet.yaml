# Table 6.3 of Giugliano 2022, for trials of 1.5 s. Put thesis-eegnet first.
model: {name: eegnet}
tune:
  sampler: random
  trials: 20
  space:
    model.args.kernel_length: [250, 375, 512]
    model.args:
      - {F1: 96, F2: 96}
      - {F1: 125, F2: 125}
      - {F1: 150, F2: 150}
    model.args.D: [1, 2]
    model.args.spatial_dropout: [false, true]
