# WS-AIEC as in Ahmadi and Mesin 2024. Put a data set first:
#   --config bci-iv-2a --config ws-aiec-2024
data:
  band: [7, 30]
split: {scheme: chronological, test_size: 0.2}
model:
  name: ws-aiec
  args: {members: auto, size: 6}
