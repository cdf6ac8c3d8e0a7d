# BCI Competition IV 2a: imagining the left hand, right hand, feet or tongue.
# Set data.path to the folder of A01T.gdf, A01E.gdf, ... and the true labels A01E.mat, ...
data:
  dataset: bci-iv-2a
  tmin: 0
  tmax: 4
  band: [4, 40]
# The competition's protocol: train on the first day, test on the second.
split:
  scheme: session
  test: [E]
