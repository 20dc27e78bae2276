# For each draw, a varying coefficient with a random intercept per cluster, and per year if any.
# Usage: Rscript mgcv_effect.R FOLDER. Reads rows.csv and points.csv there, and writes fits.csv.
suppressMessages(library(mgcv))
folder <- commandArgs(trailingOnly = TRUE)[1]
rows <- read.csv(file.path(folder, "rows.csv"))
points <- scan(file.path(folder, "points.csv"), quiet = TRUE)
formula <- y ~ s(x) + s(x, by = d) + s(g, bs = "re")
if ("z" %in% names(rows)) formula <- update(formula, . ~ . + z)
if ("year" %in% names(rows)) formula <- update(formula, . ~ . + s(year, bs = "re"))
if (!"w" %in% names(rows)) rows$w <- 1
for (name in intersect(c("g", "year"), names(rows))) rows[[name]] <- factor(rows[[name]])

fits <- sapply(split(rows, rows$draw), function(data) {
  model <- bam(formula, data = data, weights = w, discrete = TRUE)
  new <- data[rep(1, length(points)), ]
  new$x <- points
  new$d <- 1
  found <- predict(model, new, type = "terms", se.fit = TRUE, discrete = FALSE)
  c(found$fit[, "s(x):d"], found$se.fit[, "s(x):d"])
})
write.table(t(fits), file.path(folder, "fits.csv"), sep = ",", row.names = FALSE, col.names = FALSE)
