# SEED emotion recognition, from its differential entropy of 62 electrodes in five bands.
# Set data.path to the folder ExtractedFeatures.
data:
  dataset: seed-features
split:
  scheme: subject
