# Middle-level explanations (Giugliano 2022, chapter 8), on EEG instead of images. Put any data
# set first, or none for simulated motor imagery.
model: {name: eegnet}
explain:
  methods: [lrp]
  middle: [segments, nested, vae]
  max_trials: 8
