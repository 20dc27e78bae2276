# Time mgcv's fastest smoother, with its standard errors at 50 points. Prints JSON.
# Usage: Rscript mgcv_speed.R FILE ROWS REPEATS FORMULA FAMILY.
# The file holds y, x and perhaps z, as doubles.
suppressMessages(library(mgcv))
given <- commandArgs(trailingOnly = TRUE)
n <- as.numeric(given[2])

peak_megabytes <- function() {
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM 0"
  as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
}
job <- function(data) {
  model <- bam(as.formula(given[4]), data = data, family = get(given[5])(), discrete = TRUE)
  across <- function(values) {
    ends <- quantile(values, c(0.025, 0.975), names = FALSE)
    seq(ends[1], ends[2], length.out = 50)
  }
  predict(model, data.frame(lapply(data[-1], across)), se.fit = TRUE)
}

imports <- peak_megabytes()
numbers <- readBin(given[1], "double", file.size(given[1]) / 8)
data <- data.frame(y = numbers[1:n], x = numbers[n + 1:n])
if (length(numbers) > 2 * n) data$z <- numbers[2 * n + 1:n]
invisible(job(data))
memory <- peak_megabytes() - imports
times <- replicate(as.numeric(given[3]), system.time(job(data), gcFirst = FALSE)[["elapsed"]])
cat(sprintf('{"seconds": %f, "megabytes": %f}\n', median(times), memory))
