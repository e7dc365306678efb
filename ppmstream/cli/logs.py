"""Logs and progress go to standard error, as plain lines or as JSON."""

import json
import logging
from datetime import UTC, datetime

FORMATS = ("plain", "json")


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool, with_time: bool) -> None:
        super().__init__()
        self._as_json, self._with_time = as_json, with_time

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), super().format(record)
        if self._as_json:
            return json.dumps({"time": time, "level": level, "message": message})
        line = message if record.levelno == logging.INFO else f"{level}: {message}"
        return f"{time} {line}" if self._with_time else line


def set_up(form: str, with_time: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(form == "json", with_time))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.getLogger("ppmstream").setLevel(logging.INFO)
