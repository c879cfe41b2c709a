# One timed job in R: Rscript benchmarks/jobs.R JOB FOLDER
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
package <- switch(job, grouped = "popEpi", net = , individual = , spline = "relsurv", fine_gray = "cmprsk", impute = "mice", "survival")
suppressMessages({library(survival); library(package, character.only = TRUE)})
data.table::setDTthreads(1)
x <- as.data.frame(data.table::fread(file.path(arguments[2], "cohort.csv"), stringsAsFactors = TRUE, na.strings = ""))
pop <- read.csv(file.path(arguments[2], "table.csv"), stringsAsFactors = TRUE)
pop <- pop[order(pop$sex, pop$year, pop$age), ]
breaks <- c(0, 0.5, 1, 2, 3, 5)
exactly <- coxph.control(timefix = FALSE)  # else it takes times that are close for ties

run <- function() {
  if (job == "compare") {
    return(coef(coxph(Surv(pmin(years, 5), died & years <= 5) ~ sex + age_group + stage + site, x, control = exactly)))
  }
  if (job == "period") {
    x <- transform(x, opens = pmax(1998 - year, 0), closes = pmin(2001 - year, 5))
    x <- subset(x, pmin(years, closes) > opens)
    return(coef(coxph(Surv(opens, pmin(years, closes), died & years <= closes) ~ sex + age_group + stage + site, x, control = exactly)))
  }
  if (job == "cox") return(coef(coxph(Surv(entry, years, died) ~ sex + stage + site + age, x, control = exactly)))
  if (startsWith(job, "clinics")) return(coef(coxph(Surv(pmin(years, 5), died & years <= 5) ~ age + factor(clinic), x))[1])
  if (job == "fine_gray") {
    fit <- crr(x$years, x$outcome, model.matrix(~ sex + stage + site + age, x)[, -1], failcode = "died", cencode = "alive")
    return(c(fit$coef, sqrt(diag(fit$var))))
  }
  if (job == "impute") {
    x <- transform(x, time = pmin(years, 5), event = died * (years <= 5))
    curve <- survfit(Surv(time, event) ~ 1, x)
    x$hazard <- curve$cumhaz[pmax(findInterval(x$time, curve$time), 1)]
    sets <- complete(mice(x[c("sex", "age", "stage_gaps", "marker_gaps", "event", "hazard")], m = 10, maxit = 10,
                          method = c("", "", "polyreg", "norm", "", ""), seed = 1), "long")
    return(c(mean(sets$stage_gaps == "III"), mean(sets$marker_gaps)))
  }
  if (job == "grouped") {
    x$born <- x$year - x$age
    x$left <- x$year + x$years
    x$diagnosed <- x$year
    cells <- lexpand(x[c("sex", "age_group", "stage", "site", "born", "diagnosed", "left", "died")],
                     birth = born, entry = diagnosed, exit = left, status = died, breaks = list(fot = breaks),
                     pophaz = data.frame(sex = pop$sex, year = pop$year, agegroup = pop$age, haz = pop$rate),
                     pp = FALSE, aggre = list(sex, age_group, stage, site, fot))
    fit <- relpois_ag(from0to1 ~ factor(fot) + sex + age_group + stage + site, data = cells, d.exp = d.exp, offset = log(pyrs))
    return(coef(fit)[-(1:5)])
  }
  survival <- function(sex) matrix(exp(-pop$rate[pop$sex == sex]), nrow = length(unique(pop$age)))
  table <- transrate(survival("male"), survival("female"), yearlim = range(pop$year), int.length = 1)
  x <- transform(x, time = years * 365.241, age = age * 365.241, year = as.Date((year - 1970) * 365.2425, origin = "1970-01-01"),
                 male = as.numeric(sex == "male"), sex = ifelse(sex == "male", 1, 2))
  if (job == "net") {
    return(summary(rs.surv(Surv(time, died) ~ 1, x, ratetable = table), times = c(1, 2, 5) * 365.241)$surv)
  }
  if (job == "spline") {
    # The knots that patsy's cr chooses, and the same space of curves.
    knots <- quantile(unique(x$age), 0:3 / 3)
    x[c("a1", "a2", "a3")] <- splines::ns(x$age, knots = knots[2:3], Boundary.knots = knots[c(1, 4)])[, 1:3]
    return(rsadd(Surv(time, died) ~ male + stage + site + a1 + a2 + a3, x, ratetable = table, int = breaks, method = "max.lik")$coefficients[1:5])
  }
  rsadd(Surv(time, died) ~ male + age_group + stage + site, x, ratetable = table, int = breaks, method = "max.lik")$coefficients[1:8]
}
seconds <- system.time(invisible(capture.output(values <- suppressWarnings(suppressMessages(run())))))[["elapsed"]]
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1000
cat(jsonlite::toJSON(list(seconds = seconds, values = I(unname(values)), memory = peak), auto_unbox = TRUE, digits = 10), "\n")
