"""Trades under way, with made-up closes."""

import datetime as dt
import io
import json

import numpy as np
import pandas as pd

import jddist
from jddist.api.replaying import standing_of

NOTE = {
    "start_date": "2026-03-31",
    "expiry": "2028-03-31",
    "every": "3M",
    "calendar": "XNYS",
    "roll": "modified-following",
    "payment_lag": 3,
    "coupon_per_period": 0.025,
    "coupon_barrier": 0.8,
    "memory": True,
    "call": "auto",
    "first_call": 2,
    "barrier": 0.65,
    "watch": "daily",
}


def closes(until="2028-12-29", **corners):
    """Each asset's closes on the weekdays from 2026-03-02, on straight lines between its corners by date."""
    days = pd.bdate_range("2026-03-02", until, name="Date")
    lines = {
        name: np.interp(
            [day.toordinal() for day in days],
            [dt.date.fromisoformat(date).toordinal() for date in points],
            list(points.values()),
        )
        for name, points in corners.items()
    }
    return pd.DataFrame(lines, index=days).round(4)


def trade(today, spot=None, names=("Aldor",), **tables):
    """The tables of a scenario. Without a spot, it takes the closes."""
    model = {"names": list(names), "rate": 0.03, "volatility": 0.28} | ({"spot": spot} if spot else {})
    return {"name": "T1", "valuation_date": str(today), "model": model} | tables


def loaded(*documents, **options):
    """One scenario, or with several documents a list of them."""
    book = jddist.load(io.StringIO(json.dumps(documents, default=str)), **options)
    return book if len(book) > 1 else book[0]


def today_of(*documents, **options):
    """The first trade's keys on where it stands, and the notices of its replay."""
    book = loaded(*documents, **options)
    row, notices = standing_of(book[0] if isinstance(book, list) else book)
    return row | {"notices": notices}


def events(row):
    return [(event["date"], event["event"], event["cash"]) for event in row["history"]]
