# The widths of the graph layers, the spatial-weight network and the mapping network.
vary:
  network.channels: [8, 16, 32]
  network.weight_width: [16, 128]
  network.mapping_width: [32, 128]
