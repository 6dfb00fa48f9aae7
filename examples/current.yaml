model: {file: current.py, oriented: true}
sites:
  layouts: {cluster: 1, uniform: 1}
  n: [300, 300]
training: {epochs: 3, validation_sets: 500}
assessment: {sets: 500}
