# Time quantreg's smoothing spline for the 0.9 quantile, at 50 points. Prints JSON.
# Usage: Rscript rqss_speed.R FILE ROWS REPEATS. The file holds y and x, as doubles.
# The penalty is given, so this is one fit without any search, and without intervals.
suppressMessages(library(quantreg))
given <- commandArgs(trailingOnly = TRUE)
n <- as.numeric(given[2])
numbers <- readBin(given[1], "double", 2 * n)
data <- data.frame(y = numbers[1:n], x = numbers[n + 1:n])
ends <- quantile(data$x, c(0.025, 0.975), names = FALSE)
at <- data.frame(x = seq(ends[1], ends[2], length.out = 50))
job <- function() predict(rqss(y ~ qss(x, lambda = 1), tau = 0.9, data = data), at)
times <- replicate(as.numeric(given[3]), system.time(suppressWarnings(job()))[["elapsed"]])
cat(sprintf('{"seconds": %f, "megabytes": 0}\n', median(times)))
