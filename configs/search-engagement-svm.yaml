# Table 5.2 of Giugliano 2022, with the CSP components. Put thesis-engagement first.
model: {name: svm}
tune:
  sampler: grid
  trials: 198
  space:
    model.args.C: [0.1, 1, 5]
    model.args.kernel: [rbf, polynomial]
    model.args.degree: [1, 2, 3]
    features.args.components: {low: 4, high: 14}
