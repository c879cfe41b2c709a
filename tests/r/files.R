# Writes made-up data in R's own formats: Rscript files.R
patients <- data.frame(
  age = c(35L, NA, 61L), diagnosed = as.Date(c("2003-01-04", "2002-11-30", NA)),
  stage = factor(c("late", NA, "early"), c("late", "early")), status = c("\u00d3bito", "Cura", NA),
  seen = as.POSIXct(c("2003-01-04 00:30", "2003-07-01 00:00", NA), tz = "Africa/Johannesburg"),
  days = as.difftime(c(16, 504, NA), units = "days"), id = 1:3
)
patients$sex <- structure(c(1, 2, 9), labels = c(male = 1, female = 2), na_values = 9,
                          class = c("haven_labelled_spss", "haven_labelled"))
patients$visits <- list(1, 1:2, NULL)
saveRDS(patients, "patients.rds")

ages <- 0:99
yearly <- outer(outer(2e-4 + 4e-5 * exp(0.092 * ages), c(1, 0.6)), c(1, 0.9))
summary <- function(R) stop("This must never run")
environment(summary) <- .BaseNamespaceEnv
rates <- structure(
  yearly / 365.241, class = "ratetable", type = c(2, 1, 3), summary = summary,
  dimnames = list(age = ages, sex = c("male", "female"), year = 2000:2001),
  cutpoints = list(ages * 365.241, NULL, as.Date(c("2000-01-01", "2001-01-01")))
)
save(patients, rates, summary, file = "objects.rda", compress = "xz")
