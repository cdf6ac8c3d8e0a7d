# Section 9.2.5 of Giugliano 2022, with a selection of its layer shapes. Put thesis-relevance first.
model: {name: mlp}
tune:
  sampler: tpe
  trials: 40
  space:
    model.args.hidden: [16, 32, 64, 128, 256, 512, 1024,
                        [32, 16], [64, 64], [128, 64], [256, 128], [512, 512], [1024, 256],
                        [64, 32, 16], [64, 128, 64], [128, 256, 128], [256, 512, 256], [1024, 512, 256]]
    optim.lr: [0.1, 0.01, 0.001, 0.0001]
