# Table 5.1 of Giugliano 2022, for kmeans-smote.
balance: {method: kmeans-smote}
tune:
  sampler: grid
  space:
    balance.args.kmeans_estimator: [1, 2, 4]
    balance.args.cluster_balance_threshold: [0.1, 0.9]
    balance.args.k_neighbors: [2, 4, 8]
