# The values in tests/reference_values/survey_values.csv, from R's survey package.
# Run from the repository: Rscript benchmarks/peers/survey_values.R
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")
data(api)

# A local line of Epanechnikov half-width h is a weighted regression, whose intercept is its value.
local_line <- function(design, outcome, x, at, h, keep = TRUE) {
  kernel <- pmax(1 - ((x - at) / h)^2, 0) * keep
  statistic <- function(w, data) lm.wfit(cbind(1, x - at), outcome, w * kernel)$coefficients[[1]]
  found <- withReplicates(as.svrepdesign(design, type = "JKn", mse = TRUE), statistic)
  c(coef(found), SE(found))
}

# A kernel density is the mean of the kernel.
local_density <- function(design, x, at, h, keep = TRUE) {
  design <- update(design, k = 0.75 * pmax(1 - ((x - at) / h)^2, 0) / h, kept = keep)
  found <- svymean(~k, subset(design, kept))
  c(coef(found), SE(found))
}

schools <- svydesign(~1, strata = ~stype, weights = ~pw, data = apistrat)
finite <- svydesign(~1, strata = ~stype, weights = ~pw, fpc = ~fpc, data = apistrat)
s <- read.csv("tests/reference_values/survey_sample.csv")
plain <- svydesign(~psu, strata = ~stratum, weights = ~w, data = s, nest = TRUE)
counts <- svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~psus, data = s, nest = TRUE)
lone <- s[s$stratum > 1 | s$psu == 1, ]
alone <- svydesign(~psu, strata = ~stratum, weights = ~w, data = lone, nest = TRUE)
values <- rbind(
  "api line" = local_line(schools, apistrat$api00, apistrat$ell, 20, 25),
  "api line, fpc" = local_line(finite, apistrat$api00, apistrat$ell, 20, 25),
  "line" = local_line(plain, s$y, s$x, 0.2, 1.5),
  "line, fpc" = local_line(counts, s$y, s$x, 0.2, 1.5),
  "line, domain" = local_line(plain, s$y, s$x, 0.2, 1.5, s$urban == 1),
  "density" = local_density(plain, s$x, 0.2, 1.5),
  "density, fpc" = local_density(counts, s$x, 0.2, 1.5),
  "density, domain" = local_density(plain, s$x, 0.2, 1.5, s$urban == 1),
  "density, lone" = local_density(alone, lone$x, 0.2, 1.5)
)
colnames(values) <- c("estimate", "se")
write.csv(values, "tests/reference_values/survey_values.csv")
print(packageVersion("survey"))
