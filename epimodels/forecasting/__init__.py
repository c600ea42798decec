"""Forecasts of the coming weeks' counts, and backtests that score them."""

from epimodels.forecasting.fitting import backtest, forecast
from epimodels.forecasting.request import Options
from epimodels.forecasting.result import Backtest, Forecast

__all__ = ["Backtest", "Forecast", "Options", "backtest", "forecast"]
