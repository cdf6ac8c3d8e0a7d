# NeuroTechX eeg-notebooks: a visual oddball on a Muse headband, about one target in six.
# Set data.path to the folder of subject1/session1, subject1/session2, ...
data:
  pattern: "subject{subject}/session{session}/data_{run}.csv"
  classes: {nontarget: "1", target: "2"}
  tmin: 0
  tmax: 0.8
  band: [1, 30]
  resample: 128
split:
  scheme: session
explain:
  # Fine enough to tell the components of the response apart.
  segment: 0.1
