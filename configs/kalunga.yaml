# Kalunga, Chevallier and Barthélemy 2016: SSVEP at three frequencies, and rest.
# Set data.path to the folder of subject01, subject02, ...
data:
  pattern: "{subject}/*_raw.fif"
  # The codes are not in order of frequency.
  classes: {rest: "1", 13Hz: "2", 17Hz: "4", 21Hz: "3"}
  frequencies: {13Hz: 13, 17Hz: 17, 21Hz: 21}
  # The response starts late.
  tmin: 2
  tmax: 5
  band: [5, 45]
  resample: 128
# Each subject is aligned by its own unlabelled trials, the test subject too, and results say so.
# For a decoder that needs no calibration, add --norm.scope train.
norm: {scope: subject, method: euclidean}
split:
  scheme: subject
