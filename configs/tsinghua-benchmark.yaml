# The Tsinghua SSVEP benchmark (Wang et al. 2017): 40 targets from 8 to 15.8 Hz.
# Set data.path to the folder of S1.mat, S2.mat, ...
data:
  dataset: tsinghua-benchmark
  channels: [Pz, PO5, PO3, POz, PO4, PO6, O1, Oz, O2]
  # The cortex follows the flicker about 0.14 s late.
  tmin: 0.14
  tmax: 5.14
  band: [6, 90]
# A run is one block of all 40 targets.
split:
  scheme: run
