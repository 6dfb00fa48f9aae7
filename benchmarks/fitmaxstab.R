# Usage: Rscript fitmaxstab.R FILE METHOD
# Prints the seconds, then range, smoothness, df and nugget. Margins go by ranks, before the clock.
suppressMessages(library(SpatialExtremes))
given <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(given[1])
rain <- tapply(rows$rain_mm, rows[c("year", "station")], mean)
sites <- cbind(tapply(rows$x_km, rows$station, mean), tapply(rows$y_km, rows$station, mean))
frechet <- apply(rain, 2, gev2frech, emp = TRUE)
message("started")
taken <- system.time(fit <- fitmaxstab(frechet, sites, "twhitmat", method = given[2], warn = FALSE))
cat(taken[["elapsed"]], fit$param[c("range", "smooth", "DoF", "nugget")], "\n")
