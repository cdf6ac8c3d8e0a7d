# NEWAXOVO and its counterfactuals as in Alfeo et al. Put a data set first:
#   --config bci-iv-2a --config newaxovo      (for U-Limb, add --data.window 1.5)
# All windows of a trial stay on one side of the split, so expect scores far below the paper's.
data:
  band: [0.5, 100]
  tmax: 5.5
  window: 4
  stride: 0.5
features: {kind: band-power}
split: {scheme: monte-carlo, folds: 10, test_size: 0.1}
model:
  name: newaxovo
  args: {hidden: [64, 32], k: 3}
explain: {counterfactuals: true}
