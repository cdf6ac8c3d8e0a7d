# Table 5.2 of Giugliano 2022, with the CSP components. Put thesis-engagement first.
model: {name: mlp}
tune:
  sampler: grid
  trials: 2860
  space:
    model.args.activation: [relu, tanh]
    model.args.hidden: {low: 5, high: 505, step: 20}
    optim.lr: [0.0001, 0.0005, 0.001, 0.005, 0.01]
    features.args.components: {low: 4, high: 14}
