"""The day's class so far, from a model of the site's own days."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from rampwatch.config.site import SiteConfig
from rampwatch.core.results import Measurement, Table
from rampwatch.estimators.fluctuation.day_class import (
    CLASSES,
    MIN_DAYS,
    DayModel,
    comparable_days,
    fit_day_classes,
)
from rampwatch.stream.analysis.base import Block, Report
from rampwatch.stream.analysis.daily import DailyAnalyser
from rampwatch.stream.analysis.day_type import DAYS_KEPT, DayTypes
from rampwatch.stream.analysis.wavelet import Wavelets, daily_levels

DAY_CLASS = Measurement(
    "day_class", (), {"class": "text", "rank": "int", "days": "int", "silhouette": "float"}
)
_HOURS = 24
# The columns of a day's record; wavelet variances follow.
_TICKS, _BRIGHTNESS, _VARIANCES = 0, 1, 2


class DayClass(DailyAnalyser):
    """Compares today with earlier days as they stood at the same hour.

    A morning is calmer and darker than a whole day, so each day's features are kept hour by hour and
    each hour has its own model. That of the last hour is the paper's model of whole days.
    """

    MEASUREMENTS = (DAY_CLASS,)
    NEEDS = (DayTypes, Wavelets)
    STATE = (*DailyAnalyser.STATE, "ticks", "total", "today", "past", "past_days")
    ANY_LENGTH = ("past",)

    def __init__(self, config: SiteConfig) -> None:
        super().__init__(config)
        self._zone = ZoneInfo(config.site.timezone)
        self.ticks = 0
        self.total = 0.0
        self.today = np.full((_HOURS, _VARIANCES + daily_levels(config)), np.nan)
        self.past = np.empty((0, *self.today.shape))
        self.past_days: list[str] = []
        self._fitted: tuple[tuple[str, int], _HourModel] | None = None

    def end_day(self) -> None:
        if np.isfinite(self.today[:, _VARIANCES:]).any():
            # An hour with no report stands as the one before it did.
            reported = np.where(np.isnan(self.today[:, _TICKS]), 0, np.arange(_HOURS))
            self.past = np.concatenate([self.past, [self.today[np.maximum.accumulate(reported)]]])[
                -DAYS_KEPT:
            ]
            self.past_days = [*self.past_days, self.day][-DAYS_KEPT:]
        self.ticks, self.total, self.today = 0, 0.0, np.full_like(self.today, np.nan)

    def take(self, block: Block) -> None:
        present = block.value[~np.isnan(block.value)]
        self.ticks += len(present)
        # Added one by one, so that the sum doesn't depend on where blocks are cut.
        self.total = float(np.cumsum(np.append(self.total, present))[-1])

    def summarise(self, report: Report) -> list[Table]:
        if report.fleet_variance is None:
            report.views["day_class"] = {"class": None, "reason": "it needs wavelet levels, and none are on"}
            return []
        hour = datetime.fromtimestamp(report.time_s, self._zone).hour
        mean = self.total / self.ticks if self.ticks else None
        brightness = mean if report.fleet_cd is None else report.fleet_cd
        self.today[hour] = np.array([self.ticks, brightness, *report.fleet_variance], dtype=float)
        if self._fitted is None or self._fitted[0] != (self.day, hour):
            self._fitted = (self.day, hour), _HourModel(self.past[:, hour], self.past_days)
        view = report.views["day_class"] = self._fitted[1].judge(self.today[hour])
        if view["class"] is None:
            return []
        fields = {name: view[name] for name in ("class", "days", "silhouette")}
        return [DAY_CLASS.table(report.time_s, rank=CLASSES.index(view["class"]), **fields)]


class _HourModel:
    """The classes of earlier days at one hour."""

    def __init__(self, records: np.ndarray, days: list[str]) -> None:
        self._model: DayModel | None = None
        self._view: dict[str, Any] = {"class": None, "days": len(days)}
        seen = np.isfinite(records[:, _VARIANCES:]).any(axis=1)
        if len(days) < MIN_DAYS:
            self._view["reason"] = f"it needs {MIN_DAYS} finished days, and has {len(days)}"
            return
        if seen.sum() < MIN_DAYS:
            self._view["reason"] = "too few earlier days had data by this hour"
            return
        self._least_ticks = np.median(records[seen, _TICKS]) / 2
        seen[seen.copy()], self._features = comparable_days(records[seen, _TICKS], records[seen])
        self._features[_TICKS] = False
        variances = np.flatnonzero(np.flatnonzero(self._features) >= _VARIANCES).tolist()
        try:
            self._model = fit_day_classes(records[seen][:, self._features], variances)
        except ValueError as error:
            self._view["reason"] = str(error)
            return
        names = np.array(days)[seen].tolist()
        self._view.update(
            days=len(names),
            silhouette=self._model.silhouette,
            past={day: CLASSES[label] for day, label in zip(names, self._model.labels, strict=True)},
        )

    def judge(self, record: np.ndarray) -> dict[str, Any]:
        """The view for today's record: its class, or the reason it has none."""
        if self._model is None:
            return self._view
        if record[_TICKS] < self._least_ticks or np.isnan(record[_VARIANCES:]).all():
            return {**self._view, "reason": "too little of today has been seen"}
        return {**self._view, "class": CLASSES[self._model.classify(record[self._features])], "reason": ""}
