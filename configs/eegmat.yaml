# PhysioNet EEG During Mental Arithmetic Tasks: rest against serial subtraction.
# Set data.path to the folder of Subject00_1.edf, Subject00_2.edf, ...
data:
  pattern: "Subject{subject}_{label}.edf"
  classes: {rest: "1", arithmetic: "2"}
  # Rest lasts three minutes and arithmetic one; the first minute of each balances them.
  tmin: 0
  tmax: 60
  window: 4
  band: [1, 45]
  resample: 128
# Each subject is aligned by its own unlabelled trials, the test subject too, and results say so.
# For a decoder that needs no calibration, add --norm.scope train.
norm: {scope: subject, method: euclidean}
# A subject has one recording of each class, so only other subjects give a fair test.
split:
  scheme: subject
