# Table 6.1 of Giugliano 2022. Put thesis-ssvep-peaks first.
model: {name: mlp}
tune:
  sampler: grid
  trials: 110
  space:
    model.args.activation: [relu, tanh]
    model.args.hidden: {low: 5, high: 505, step: 50}
    optim.lr: [0.0001, 0.0005, 0.001, 0.005, 0.01]
