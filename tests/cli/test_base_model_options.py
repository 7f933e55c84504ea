import io

import numpy as np
import polars as pl
import pytest
import tiltcast as tc
from polars.testing import assert_frame_equal
from tiltcast.models import CountAutoregression, Smoothing

KEYS = "--levels shop --time day --target sold --horizon 2"
DAYS = np.datetime64("2025-01-06") + np.arange(72)
ON_OFFER = np.random.default_rng(3).random(72) < 0.2
ON_OFFER[-2:] = True, False
SALES = pl.concat(
    pl.DataFrame({"shop": shop, "day": DAYS, "offer": ON_OFFER}).with_columns(
        sold=np.random.default_rng(level).poisson(level * (1 + ON_OFFER))
    )[:-2]
    for shop, level in [("a", 100), ("b", 50)]
)


@pytest.fixture
def forecast(command):
    SALES.write_csv("sales.csv")

    def run(options, status=0):
        output = command(f"forecast sales.csv {KEYS} {options}", status=status)
        return output.err if status else pl.read_csv(io.StringIO(output.out), try_parse_dates=True)

    return run


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("", None),
        ("--period 5,9 --trend", Smoothing([5, 9], trend=True)),
        ("--period none --no-trend --gain 0.5", Smoothing(None, trend=False, gain=0.5)),
        ("--no-robust --no-trim-zeros", Smoothing(robust=False, trim_zeros=False)),
        ("--support real", Smoothing(support="real")),
        ("--lags 2 --period 7", CountAutoregression(2, period=7)),
        ("--model autoregression", CountAutoregression()),
    ],
)
def test_the_options_are_the_models_own(forecast, options, model):
    expected = tc.forecast_frame(SALES, "shop", time="day", target="sold", horizon=2, model=model)
    assert_frame_equal(forecast(options), expected, check_dtypes=False)


def test_dependence_can_be_turned_off(forecast):
    total, *shops = forecast("--dependence independent --method projection")["sd"][::2]
    assert total**2 <= 1.001 * sum(sd**2 for sd in shops)
    assert forecast("--dependence fitted")["sd"][0] > 1.1 * total  # the offers lift both shops at once


def test_regressors_their_future_and_the_account(forecast, command):
    pl.DataFrame({"Day": ["17 Mar 2025", "18 Mar 2025"], "Offer": ["yes", "no"]}).write_csv("next.csv")
    result = forecast("--regressors offer --future next.csv --explain models.csv")
    assert result["mean"][:2].to_list() == pytest.approx([300, 150], rel=0.06)
    assert pl.read_csv("models.csv")["unique_id"].to_list() == ["Total", "a", "b"]

    def error(options):
        output = command(f"backtest sales.csv {KEYS} --origins 8 --methods base --scores crps {options}")
        return pl.read_csv(io.StringIO(output.out))["value"][0]

    assert 2 * error("--regressors offer") < error("")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--regressors offer", "future"),
        ("--regressors offer --future sales.csv", "no value of the regressor 'offer' for 'a' at 2025-03-17"),
        ("--future sales.csv", "Name them with --regressors"),
        ("--lags 1 --trend", "no choice of trend"),
        ("--lags 1 --model smoothing", "--lags is for the autoregression"),
        ("--lags 1 --period 7,30", "one --period"),
        ("--explain sales.csv", "overwrite the input"),
        ("--explain out.csv -o out.csv", "Two tables"),
    ],
)
def test_options_that_do_not_go_together(forecast, options, message):
    assert message in forecast(options, status=1)
