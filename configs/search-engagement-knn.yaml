# Table 5.2 of Giugliano 2022, with the CSP components. Put thesis-engagement first.
model: {name: knn}
tune:
  sampler: grid
  trials: 1155
  space:
    model.args.distance: [minkowski, chebyshev, manhattan, cosine, euclidean]
    model.args.weights: [equal, inverse, squared-inverse]
    model.args.k: {low: 1, high: 7}
    features.args.components: {low: 4, high: 14}
