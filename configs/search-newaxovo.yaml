# NEWAXOVO's Table 1. Training is by Adam for set epochs, so L-BFGS and the tolerance are left out.
model: {name: newaxovo}
tune:
  trials: 500
  space:
    model.args.hidden: [[64, 32], [64, 64], [128, 32], [128, 64]]
    model.args.activation: [identity, relu, tanh]
    model.args.k: [3, 5, 10]
    optim.batch_size: [32, 64, 128, 256]
