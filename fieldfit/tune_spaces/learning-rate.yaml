# High rates do badly early and well late, so stopping trials early would favour low ones.
asha: false
vary:
  training.learning_rate: [0.0001, 0.0003, 0.001, 0.003, 0.01]
