"""Models and results as tables: for a terminal, for a notebook, and as JSON or CSV."""

from typing import Any

from .models import model_html, model_text
from .report import Report

__all__ = ["model_html", "model_text", "result_html", "result_text"]

MOST_ROWS = 40


def result_text(result: Any) -> str:
    return Report.of(result, most_rows=MOST_ROWS).sheet("per_class() has them all").text()


def result_html(result: Any) -> str:
    return Report.of(result, most_rows=MOST_ROWS).sheet("per_class() has them all").html()
