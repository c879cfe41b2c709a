# One timed job in R: Rscript benchmarks/jobs.R JOB FOLDER
arguments <- commandArgs(trailingOnly = TRUE)
job <- arguments[1]
suppressMessages(if (job == "grouped") library(popEpi) else library(relsurv))
data.table::setDTthreads(1)
x <- as.data.frame(data.table::fread(file.path(arguments[2], "cohort.csv"), stringsAsFactors = TRUE))
pop <- read.csv(file.path(arguments[2], "table.csv"), stringsAsFactors = TRUE)
pop <- pop[order(pop$sex, pop$year, pop$age), ]
breaks <- c(0, 0.5, 1, 2, 3, 5)

run <- function() {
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
  rsadd(Surv(time, died) ~ male + age_group + stage + site, x, ratetable = table, int = breaks, method = "max.lik")$coefficients[1:8]
}
seconds <- system.time(invisible(capture.output(values <- suppressWarnings(suppressMessages(run())))))[["elapsed"]]
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE))) / 1000
cat(jsonlite::toJSON(list(seconds = seconds, values = unname(values), memory = peak), auto_unbox = TRUE, digits = 10), "\n")
