# Table 6.1 of Giugliano 2022. Put thesis-ssvep-peaks first.
model: {name: svm}
tune:
  sampler: grid
  trials: 63
  space:
    model.args.C: [0.01, 0.1, 1, 1.77, 5, 10, 15]
    model.args.kernel: [linear, rbf, polynomial]
    model.args.degree: [2, 3, 4]
