# PhysioNet EEG Motor Movement/Imagery: imagining both fists against both feet.
# Reads data.path, or downloads the runs with MNE (2.5 MB each, for up to 109 subjects).
data:
  dataset: physionet
  runs: [6, 10, 14]
  # T1 and T2 mean other movements in other runs. Odd runs hold the executed movements.
  classes:
    fists: T1@5+6+9+10+13+14
    feet: T2@5+6+9+10+13+14
  channels: [FC5, FC3, FC1, FCz, FC2, FC4, FC6,
             C5, C3, C1, Cz, C2, C4, C6,
             CP5, CP3, CP1, CPz, CP2, CP4, CP6]
  tmin: 0
  tmax: 4
  band: [8, 40]
split:
  scheme: run
