"""A weekly series for the recipes, with noise of 1.5%."""

import numpy as np
import pandas as pd

days = pd.date_range("2024-01-01", periods=280)
week = np.array([80, 85, 90, 100, 115, 140, 90])[days.day_of_week]
sales = pd.Series(week * np.random.default_rng(0).normal(1, 0.015, 280), days, name="y")


def error(forecast):
    return float(np.mean(np.abs(forecast / sales[forecast.index] - 1)))
