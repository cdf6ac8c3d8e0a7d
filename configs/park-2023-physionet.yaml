# The analysis of Park et al. 2023 on PhysioNet's fists against feet. It trains by the default
# recipe, since the paper's needs more than this set's 45 trials a subject.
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
  # The half second before the cue is the reference of the ERD/ERS maps.
  tmin: -0.5
  tmax: 3.5
  band: [8, 40]
  filter: fir
split:
  scheme: run
model: {name: eegnet3d, paradigm: induced}
explain:
  methods: [saliency, deeplift, deepshap, permutation]
  units: [channel, time]
  segment: 0.5
  trials: all
  target: "true"
  erd: true
