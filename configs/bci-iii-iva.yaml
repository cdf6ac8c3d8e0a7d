# BCI Competition III IVa: imagining the right hand or the foot.
# Set data.path to the folder of data_set_IVa_aa.mat, true_labels_aa.mat, ...
data:
  dataset: bci-iii-iva
  tmin: 0
  tmax: 3.5
  band: [8, 40]
  resample: 100
split:
  scheme: kfold
