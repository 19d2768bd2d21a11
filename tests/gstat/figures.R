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

# Universal kriging at every 100th node of the grid.
data(meuse.grid)
grid <- meuse.grid[seq(1, nrow(meuse.grid), 100), c("x", "y", "dist")]
coordinates(grid) <- ~ x + y
for (name in c("isotropic", "anisotropic")) {
  anis <- if (name == "isotropic") c(0, 1) else c(30, 0.4)
  kriged <- krige(log(zinc) ~ sqrt(dist), meuse, grid, vgm(0.15, "Exp", 200, 0.05, anis = anis))
  grid[[name]] <- kriged$var1.pred
  grid[[paste0(name, "_variance")]] <- kriged$var1.var
}
write.csv(as.data.frame(grid), "kriging.csv", row.names = FALSE)
