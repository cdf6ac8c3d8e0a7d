# PhysioNet EEG Motor Movement/Imagery: imagining the left fist against the right.
# Reads data.path, or downloads the runs with MNE (2.5 MB each, for up to 109 subjects).
data:
  dataset: physionet
  runs: [4, 8, 12]
  # T1 and T2 mean other movements in other runs. Odd runs hold the executed movements.
  classes:
    left: T1@3+4+7+8+11+12
    right: T2@3+4+7+8+11+12
  channels: [FC5, FC3, FC1, FCz, FC2, FC4, FC6,
             C5, C3, C1, Cz, C2, C4, C6,
             CP5, CP3, CP1, CPz, CP2, CP4, CP6]
  tmin: 0
  tmax: 4
  band: [8, 40]
split:
  scheme: run
