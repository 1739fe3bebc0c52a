# Rscript whitefish.R FOLDER METHOD PART PARTS
# Fits every PARTS-th data set from its warm start, on one reused tape.
suppressMessages(library(TMB))
arguments <- commandArgs(TRUE)
setwd(arguments[1])
dyn.load(dynlib("whitefish"))
read <- function(name) unname(as.matrix(read.csv(name, header = FALSE)))
data <- read("data.csv"); starts <- read("starts.csv"); bounds <- read("bounds.csv")
sizes <- c(log_r0 = 1, deviation = 20, log_initial = 9, log_f = 20, log_peak = 1, log_spread = 1, log_q = 1, log_sd = 1)
parameters <- split(starts[1, ], factor(rep(names(sizes), sizes), names(sizes)))
model <- MakeADFun(list(observed = data[1, ]), parameters, DLL = "whitefish", silent = TRUE)
hessian <- if (grepl("hessian", arguments[2])) model$he else NULL
if (!grepl("bounds", arguments[2])) bounds <- matrix(c(-Inf, Inf), 2, ncol(bounds))
rows <- seq(as.integer(arguments[3]), nrow(data), as.integer(arguments[4]))
began <- proc.time()[["elapsed"]]
objectives <- suppressWarnings(vapply(rows, function(row) {
  model$env$data$observed <- data[row, ]
  nlminb(starts[row, ], model$fn, model$gr, hessian, lower = bounds[1, ], upper = bounds[2, ],
         control = list(iter.max = 2000, eval.max = 4000))$objective
}, 0))
cat(proc.time()[["elapsed"]] - began, sprintf("%.8f", objectives), "\n")
