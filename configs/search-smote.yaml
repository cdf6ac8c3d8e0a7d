# Table 5.1 of Giugliano 2022, for smote, borderline-smote and svm-smote.
balance: {method: smote}
tune:
  sampler: grid
  space:
    balance.args.k_neighbors: [5, 7, 11]
