# The shipped weights: the paper's scheme, at a budget that suits two cores.
base: sst-paper
name: sst-paper
training: {epochs: 4, sets_per_epoch: 6000, validation_sets: 500}
assessment: {sets: 4000}
