# Features Reduction on wearable SSVEP (Giugliano 2022, 6.2.1). Add your recordings and
# data.frequencies. The thesis also runs --model.name knn and svm, and lengths of 0.5 to 10 s.
data:
  band: [5, 25]
  filter: fir
features:
  kind: ssvep-peaks
  args: {harmonics: 1, tolerance: 0.1, nominal: false}
split: {scheme: subject}
model:
  name: mlp
  args: {hidden: [55]}
