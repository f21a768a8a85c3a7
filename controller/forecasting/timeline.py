"""The former name of `local_days`, for programs that import it."""

from controller.forecasting.local_days import Timeline

__all__ = ["Timeline"]
