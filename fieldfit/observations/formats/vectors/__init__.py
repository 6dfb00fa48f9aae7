"""GIS files of features: rows that each have a geometry."""
