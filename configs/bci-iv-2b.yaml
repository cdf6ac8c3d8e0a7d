# BCI Competition IV 2b: imagining the left or right hand, on three bipolar channels.
# Set data.path to the folder of B0101T.gdf, ... and the true labels B0104E.mat, ...
data:
  dataset: bci-iv-2b
  tmin: 0
  tmax: 4
  band: [4, 40]
# The competition's protocol: train on the first three sessions, test on the last two.
split:
  scheme: session
  test: ["04", "05"]
