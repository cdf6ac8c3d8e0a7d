# Table III of Park et al. 2023, for data at 100 Hz. Put park-2023 first.
model: {name: eegnet3d}
tune:
  sampler: grid
  trials: 27
  space:
    model.args.kernel_length: [8, 13, 16]
    model.args.F1: [20, 24, 28]
    model.args.D: [5, 7, 9]
