# Rscript compile_tmb.R FOLDER TEMPLATE
suppressMessages(library(TMB))
arguments <- commandArgs(TRUE)
setwd(arguments[1])
writeLines(paste0(c("CXX", "CXX11", "CXX14", "CXX17"), "FLAGS = -O3 -march=native"), "Makevars.user")
Sys.setenv(R_MAKEVARS_USER = normalizePath("Makevars.user"))
compile(arguments[2], safebounds = FALSE, framework = "TMBad")
