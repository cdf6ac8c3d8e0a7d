# Table 6.1 of Giugliano 2022. Put thesis-deep-scu first. Two dense layers narrow by one step.
model: {name: deep-scu}
tune:
  sampler: grid
  trials: 546
  space:
    model.args.n_blocks: {low: 1, high: 7}
    model.args.kernel_length: [10, 20, 30]
    model.args.hidden: [60, 260, 460, 660, 860, 1060, 1260,
                        [260, 60], [460, 260], [660, 460], [860, 660], [1060, 860], [1260, 1060]]
    optim.lr: [0.0001, 0.001]
