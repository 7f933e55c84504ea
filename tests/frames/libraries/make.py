"""Writes the tables beside this file: each library's forecasts of one simulated history, saved as they come.

Needs statsforecast 2.1, mlforecast 1.1, prophet 1.5, statsmodels 0.15, sktime 1.3, darts 0.48 and
gluonts 0.17. `make.R` writes the tables of R's packages from history.csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
DAYS = pd.date_range("2025-01-06", periods=70)
HORIZON = 2


def history():
    rng = np.random.default_rng(7)
    north, south = (rng.negative_binomial(20, 20 / (20 + mean), len(DAYS)) for mean in (120, 60))
    return pd.DataFrame(
        {"all": north + south, "north": north, "south": south}, DAYS.rename("ds"), dtype=float
    )


def long(wide):
    return wide.rename_axis(columns="unique_id").unstack().rename("y").reset_index()


def stacked(tables, name="series"):
    return pd.concat(tables, names=[name])


def statsforecast(wide):
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS
    from statsforecast.utils import ConformalIntervals

    for name, intervals in [("normal", None), ("conformal", ConformalIntervals(h=HORIZON, n_windows=20))]:
        models = StatsForecast([AutoETS(model="ANN")], freq="D")
        table = models.forecast(df=long(wide), h=HORIZON, level=[80, 95], prediction_intervals=intervals)
        yield f"statsforecast-{name}", table.set_index("unique_id")


def mlforecast(wide):
    from mlforecast import MLForecast
    from mlforecast.utils import PredictionIntervals
    from sklearn.linear_model import LinearRegression

    models = MLForecast([LinearRegression()], freq="D", lags=[1, 2, 3, 4])
    models.fit(long(wide), prediction_intervals=PredictionIntervals(n_windows=20, h=HORIZON))
    yield "mlforecast", models.predict(HORIZON, level=[80, 95]).set_index("unique_id")


def prophet(wide):
    from prophet import Prophet

    np.random.seed(1)  # noqa: NPY002 - Prophet draws from the global stream
    models = {name: Prophet().fit(y.rename("y").reset_index()) for name, y in wide.items()}
    ahead = {
        name: m.predict(m.make_future_dataframe(HORIZON, include_history=False)) for name, m in models.items()
    }
    yield "prophet", stacked(ahead).droplevel(1)


def statsmodels(wide):
    from statsmodels.api import OLS
    from statsmodels.tsa.api import ARIMA, ETSModel

    steps = len(wide), len(wide) + HORIZON - 1
    arima = {name: ARIMA(y, order=(1, 0, 0)).fit().get_forecast(HORIZON) for name, y in wide.items()}
    ets = {name: ETSModel(y).fit(disp=False).get_prediction(*steps) for name, y in wide.items()}
    ols = {
        name: OLS(y, np.ones(len(y))).fit().get_prediction(np.ones((HORIZON, 1))) for name, y in wide.items()
    }
    for model, predictions in {"arima": arima, "ets": ets, "ols": ols}.items():
        table = stacked({name: each.summary_frame() for name, each in predictions.items()})
        yield f"statsmodels-{model}", table.rename_axis(["series", "ds"])


def sktime(wide):
    from sktime.forecasting.naive import NaiveForecaster

    model = NaiveForecaster("mean").fit(long(wide).set_index(["unique_id", "ds"]), fh=range(1, HORIZON + 1))
    yield "sktime-interval", model.predict_interval(coverage=[0.8, 0.95])
    yield "sktime-quantiles", model.predict_quantiles(alpha=[0.05, 0.1, 0.5, 0.9, 0.95])


def darts(wide):
    from darts import TimeSeries
    from darts.models import LinearRegressionModel

    def ahead(options, **asked):
        tables = {}
        for name, y in wide.items():
            model = LinearRegressionModel(lags=1, random_state=1, output_chunk_length=HORIZON, **options)
            series = TimeSeries.from_series(y.rename("sales"))
            tables[name] = model.fit(series).predict(HORIZON, **asked).to_dataframe()
        return stacked(tables)

    quantile = {"likelihood": "quantile", "quantiles": [0.05, 0.1, 0.5, 0.9, 0.95]}
    yield "darts-quantiles", ahead(quantile, predict_likelihood_parameters=True)
    yield "darts-samples", ahead(quantile, num_samples=60)
    yield "darts-poisson", ahead({"likelihood": "poisson"}, predict_likelihood_parameters=True)


def gluonts(wide):
    from gluonts.dataset.pandas import PandasDataset
    from gluonts.model.npts import NPTSPredictor

    np.random.seed(1)  # noqa: NPY002 - NPTS draws from the global stream
    model = NPTSPredictor(prediction_length=HORIZON, use_seasonal_model=False, kernel_type="uniform")
    tables = {}
    for forecast in model.predict(PandasDataset(dict(wide.items())), num_samples=400):
        quantiles = forecast.to_quantile_forecast(["mean", "0.1", "0.5", "0.9"])
        tables[forecast.item_id] = pd.DataFrame(
            quantiles.forecast_array.T, forecast.index, quantiles.forecast_keys
        )
    yield "gluonts", stacked(tables).rename_axis(["item_id", "timestamp"])


if __name__ == "__main__":
    history().astype(int).to_csv(HERE / "history.csv")
    for library in sys.argv[1:]:
        for name, table in globals()[library](history()):
            table.to_csv(HERE / f"{name}.csv", float_format="%.7g")
