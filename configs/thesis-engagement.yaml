# The engagement pipeline of Giugliano 2022, chapter 5. Add your recordings and their labels with
# data.path, data.pattern and data.classes. The thesis also runs --model.name svm and mlp.
data:
  band: [0.5, 45]
  filter: butterworth
  window: 9
features: {kind: csp}
balance: {method: kmeans-smote}
split: {scheme: chronological, test_size: 0.3}
model: {name: knn}
evaluate: {tsne: true}
