# Writes what R's forecast 8.20 makes of history.csv, and the distributional 0.3 columns that a fable holds.
library(forecast)
library(distributional)

history <- read.csv("history.csv")[-1]
each <- function(table) do.call(rbind, lapply(names(history), function(name) table(name, history[[name]])))

plain <- each(function(name, y) cbind(series = name, step = 1:2, as.data.frame(forecast(ets(y, "ANN"), h = 2))))
write.csv(plain, "r-forecast.csv")
write.csv(data.frame(plain), "r-forecast-dotted.csv", row.names = FALSE)

fable <- each(function(name, y) {
  normal <- dist_normal(rep(mean(y), 2), sd(y))
  logged <- dist_transformed(dist_normal(rep(mean(log(y)), 2), sd(log(y))), exp, log)
  both <- c(normal, logged)
  data.frame(
    shop = if (name == "all") "<aggregated>" else name, .model = rep(c("plain", "logged"), each = 2),
    Month = c("2025 Apr", "2025 May"), Sales = format(both), .mean = mean(both),
    `80%` = format(hilo(both, 80)), `95%` = format(hilo(both, 95)), check.names = FALSE
  )
})
write.csv(fable, "r-fable.csv", row.names = FALSE)
