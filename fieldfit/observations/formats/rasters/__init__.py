"""GIS files of cells on a grid."""
