"""The stages of a long command. All else that is logged as information is detail."""

import logging

logger = logging.getLogger(__name__)


def stage(text: str) -> None:
    logger.info("%s", text)


def is_stage(record: logging.LogRecord) -> bool:
    return record.name == __name__
