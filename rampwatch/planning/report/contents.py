"""What a study contains, and in which order."""

import logging
from collections.abc import Callable
from importlib import import_module

import numpy as np

from rampwatch.core.wording import duration_text, with_prefix
from rampwatch.planning.report.section import Section
from rampwatch.planning.report.study import Study
from rampwatch.planning.report.wording import clock, counted

log = logging.getLogger(__name__)

SUBJECTS = (
    "overview",
    "quality",
    "increments",
    "spectrum",
    "potentials",
    "feedback",
    "pairs",
    "reference_map",
    "wavelets",
    "days",
    "profiles",
    "aggregation",
)
"""The modules of this package that export ``sections(study)``."""
FAULT = "of a fault in Rampwatch"


def study_sections(study: Study, progress: Callable[[float], None] | None = None) -> list[Section]:
    """Every section. One that fails is left out with its error, so that a long run is not lost to it."""
    dark = np.isnan(study.value).all()
    sections: list[Section] = []
    for done, subject in enumerate(SUBJECTS[:2] if dark else SUBJECTS, 1):
        try:
            sections += import_module(f"{__package__}.{subject}").sections(study)
        except Exception as error:
            log.debug("the section %s failed", subject, exc_info=True)
            sections.append(Section(subject).leave_out(f"{FAULT} ({type(error).__name__}: {error})"))
        if progress:
            progress(done / len(SUBJECTS))
    if dark:
        sections.append(
            Section("All statistics").leave_out("no tick has a normalised value; see Data quality")
        )
    return sections


def study_facts(study: Study) -> dict[str, str]:
    """What stands under the title."""
    site, sensors = study.config.site, study.config.sensors
    seen_s = study.time_s[~np.isnan(study.raw).all(axis=1)]
    first_s, last_s = (seen_s if len(seen_s) else study.time_s)[[0, -1]]
    return {
        f"Record ({site.timezone})": f"{clock(first_s, site.timezone)} to {clock(last_s, site.timezone)}",
        "Data": f"{duration_text(len(seen_s) * site.period_s)} at {duration_text(site.period_s)}",
        **({"Feeds": f"every {duration_text(study.resolution.interval_s[-1])}"} if study.stride > 1 else {}),
        "Sensors": ", ".join(
            counted(sensors.kinds.count(kind), kind) for kind in dict.fromkeys(sensors.kinds)
        ),
        "Rating": with_prefix(sensors.plant_rated_w, "W"),
        "Statistics of": study.quantity,
        "Reference sensor": study.ids[study.reference],
    }
