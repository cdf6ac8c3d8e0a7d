# Table 5.1 of Giugliano 2022, for adasyn.
balance: {method: adasyn}
tune:
  sampler: grid
  space:
    balance.args.n_neighbors: [5, 7, 11]
