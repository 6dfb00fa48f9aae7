"""Between the arrays that estimators take, and pandas, GeoPandas, shapely and xarray."""
