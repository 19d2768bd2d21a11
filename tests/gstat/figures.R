# gstat's figures for the Meuse data. Run from this folder: Rscript figures.R
library(sp)
library(gstat)
data(meuse)
coordinates(meuse) <- ~ x + y

directional <- variogram(log(zinc) ~ sqrt(dist), meuse, alpha = c(0, 45, 90, 135), cutoff = 1000.5, width = 200.1)
write.csv(directional[c("dir.hor", "dist", "np", "gamma")], "variogram.csv", row.names = FALSE)

# Covariances with the origin, for a long axis 30 degrees east of north.
lags <- data.frame(east = c(100, 0, 100, -100), north = c(0, 100, 100, 100))
field <- vgm(0.15, "Exp", 300, anis = c(30, 0.4))
lags$covariance <- apply(lags, 1, function(lag) {
  size <- sqrt(sum(lag^2))
  variogramLine(field, dist_vector = size, dir = c(lag / size, 0), covariance = TRUE)$gamma
})
write.csv(lags, "anisotropy.csv", row.names = FALSE)
