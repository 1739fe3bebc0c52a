# Rscript nscod.R FOLDER METHOD PART PARTS
# Fits every PARTS-th data set from its warm start. Each length of series has one tape, made before the clock starts.
suppressMessages(library(TMB))
arguments <- commandArgs(TRUE)
setwd(arguments[1])
dyn.load(dynlib("nscod"))
read <- function(name) unname(as.matrix(read.csv(paste0(name, ".csv"), header = FALSE)))
years <- read("years")[, 1]; observed <- read("observed"); weight <- read("weight"); fished <- read("fished")
fixed <- read("fixed"); log_n <- read("log_n"); log_f <- read("log_f"); m <- read("m"); inverse <- read("inverse")
sizes <- c(log_sd_n = 2, log_sd_f = 2, atanh_rho = 1, log_sd_catch = 3, log_scaling = 13, first = 7, second = 6)
data_of <- function(row, n) {
  list(observed = observed[row, 1:(15 * n)], weight = weight[row, 1:(15 * n)], fished = fished[row, 1:n])
}
states_of <- function(row, n) list(log_n = matrix(log_n[row, 1:(6 * n)], 6), log_f = matrix(log_f[row, 1:(6 * n)], 6))
tapes <- list()
for (n in unique(years)) {
  row <- match(n, years)
  constants <- list(due = as.integer(colSums(weight)[1:(15 * n)] > 0), m = t(m[1:n, ]))
  parameters <- c(split(fixed[row, ], factor(rep(names(sizes), sizes), names(sizes))), states_of(row, n))
  tapes[[n]] <- MakeADFun(c(data_of(row, n), constants), parameters, random = c("log_n", "log_f"), DLL = "nscod", silent = TRUE)
  tapes[[n]]$gr()
}
root <- t(chol(inverse))
control <- list(iter.max = 2000, eval.max = 4000, rel.tol = 1e-8)
rows <- seq(as.integer(arguments[3]), length(years), as.integer(arguments[4]))
began <- proc.time()[["elapsed"]]
objectives <- suppressWarnings(vapply(rows, function(row) {
  model <- tapes[[years[row]]]; start <- fixed[row, ]; data <- data_of(row, years[row])
  model$env$data[names(data)] <- data
  model$env$last.par.best[] <- c(start, unlist(states_of(row, years[row])))
  model$env$value.best <- Inf
  switch(arguments[2],
    gradient = nlminb(start, model$fn, model$gr, control = control),
    scaled = nlminb(start, model$fn, model$gr, scale = sqrt(diag(solve(inverse))), control = control),
    whitened = nlminb(0 * start, function(z) model$fn(start + drop(root %*% z)),
                      function(z) drop(model$gr(start + drop(root %*% z)) %*% root), control = control)
  )$objective
}, 0))
cat(proc.time()[["elapsed"]] - began, sprintf("%.8f", objectives), "\n")
