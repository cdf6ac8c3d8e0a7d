# Table 6.1 of Giugliano 2022. Put thesis-ssvep-peaks first.
model: {name: knn}
tune:
  sampler: grid
  trials: 60
  space:
    model.args.distance: [minkowski, chebyshev, manhattan, cosine, euclidean]
    model.args.weights: [equal, inverse, squared-inverse]
    model.args.k: [3, 5, 6, 7]
