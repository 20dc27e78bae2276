# For each draw, a penalised spline on the link's scale, without and with a random intercept.
# Usage: Rscript mgcv_link.R FOLDER FAMILY. Reads rows.csv and points.csv there, and writes fits.csv.
suppressMessages(library(mgcv))
given <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(file.path(given[1], "rows.csv"))
rows$g <- factor(rows$g)
new <- data.frame(x = scan(file.path(given[1], "points.csv"), quiet = TRUE), g = rows$g[1])
family <- if (given[2] == "binomial") binomial() else quasipoisson()
plain <- y ~ s(x, bs = "cr", k = 20)

fits <- sapply(split(rows, rows$draw), function(data) {
  sapply(c(plain, update(plain, . ~ . + s(g, bs = "re"))), function(formula) {
    model <- suppressWarnings(bam(formula, data = data, family = family, discrete = TRUE))
    unlist(suppressWarnings(predict(model, new, se.fit = TRUE, exclude = "s(g)", discrete = FALSE)))
  })
})
write.table(t(fits), file.path(given[1], "fits.csv"), sep = ",", row.names = FALSE, col.names = FALSE)
