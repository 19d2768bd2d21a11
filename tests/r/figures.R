# Writes data.csv, and in fits.csv what R's model.matrix makes of each line of formulas.txt.
# Run it in this folder: Rscript figures.R
#
# A column space is recorded as its rank, and as the first fitted values of a response that
# is pure noise: they agree only if the spaces do.
library(splines)

set.seed(15)
n <- 72
d <- data.frame(
  y = round(rnorm(n), 3), a = round(runif(n, 1, 5), 3), b = round(rnorm(n), 3),
  c = round(runif(n, 0.05, 0.95), 3), k = sample(1:4, n, TRUE), yr = sample(2016:2019, n, TRUE),
  near = runif(n) < 0.4, soil = sample(c("clay", "loam", "sand"), n, TRUE),
  use = sample(c("crop", "wood"), n, TRUE), code = sample(c("1.1", "1.10", "2"), n, TRUE),
  dist.m = round(runif(n, 10, 900)), `soil pH` = round(runif(n, 4, 8), 1), check.names = FALSE
)
write.csv(d, "data.csv", row.names = FALSE)

fits <- lapply(sub("\t.*", "", readLines("formulas.txt")), function(right) {
  frame <- model.frame(as.formula(paste("y ~", right)), d, drop.unused.levels = TRUE)
  design <- model.matrix(attr(frame, "terms"), frame)
  fit <- lm.fit(design, model.response(frame), offset = model.offset(frame))
  data.frame(formula = right, rank = fit$rank, t(round(unname(fit$fitted.values[1:6]), 9)))
})
write.csv(do.call(rbind, fits), "fits.csv", row.names = FALSE)

# In columns.csv, each column of a model.matrix is recorded as its product with y.
orders <- c(
  "a + b + near", "a:b + soil + c", "a * soil + use", "soil + use + k + use:soil",
  "factor(k) + soil + soil:factor(k) + a", "a + soil + poly(b, 2) + poly(b, 2):soil",
  "a + offset(c) + use + b", "(a + soil + factor(k))^3", "0 + a + soil", "b + soil:a", "a + b"
)
columns <- lapply(orders, function(right) {
  design <- model.matrix(as.formula(paste("y ~", right)), d)
  data.frame(formula = right, product = round(drop(d$y %*% design), 12))
})
write.csv(do.call(rbind, columns), "columns.csv", row.names = FALSE)

halves <- expand.grid(x = c(seq(-195, 195, 10) / 100, seq(1005, 1095, 10) / 1000, 15, 25, 3), digits = -1:2)
write.csv(transform(halves, rounded = round(x, digits)), "rounded.csv", row.names = FALSE)
