# A P300 oddball or speller. As it stands, it runs on simulated flashes.
# For your own recordings, add --data.dataset null --data.path recordings and name the events:
# --data.classes '{nontarget: 1, target: 2}'
data:
  dataset: simulated-p300
  # The response outlasts the time between flashes, so trials overlap. The split allows for it.
  tmin: 0
  tmax: 0.8
  band: [1, 30]
  resample: 128
explain:
  # Fine enough to tell the components of the response apart.
  segment: 0.1
