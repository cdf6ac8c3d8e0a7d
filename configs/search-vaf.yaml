# Table 6.2 of Giugliano 2022. Put thesis-vaf first.
model: {name: vaf}
tune:
  sampler: grid
  trials: 330
  space:
    model.args.activation: [relu, tanh]
    model.args.hidden: {low: 5, high: 505, step: 50}
    model.args.k: [3, 7, 11]
    optim.lr: [0.0001, 0.0005, 0.001, 0.005, 0.01]
