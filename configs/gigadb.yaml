# GigaDB motor imagery (Cho et al. 2017): imagining the left or right hand.
# Set data.path to the folder of s01.mat, s02.mat, ...
data:
  dataset: gigadb
  tmin: 0
  tmax: 3
  band: [8, 40]
  resample: 128
split:
  scheme: kfold
