# For each outcome column, a penalised cubic spline with a random intercept per cluster.
# Usage: Rscript mgcv_fit.R FOLDER. Reads rows.csv and points.csv there, and writes fits.csv.
suppressMessages(library(mgcv))
folder <- commandArgs(trailingOnly = TRUE)[1]
rows <- read.csv(file.path(folder, "rows.csv"), header = FALSE)
data <- data.frame(x = rows[[1]], g = factor(rows[[2]]))
new <- data.frame(x = scan(file.path(folder, "points.csv"), quiet = TRUE), g = data$g[1])
knots <- min(30, length(unique(data$x)) - 1)

fits <- sapply(rows[-(1:2)], function(y) {
  data$y <- y
  model <- bam(y ~ s(x, bs = "cr", k = knots) + s(g, bs = "re"), data = data, discrete = TRUE)
  unlist(predict(model, new, se.fit = TRUE, exclude = "s(g)", discrete = FALSE))
})
write.table(t(fits), file.path(folder, "fits.csv"), sep = ",", row.names = FALSE, col.names = FALSE)
