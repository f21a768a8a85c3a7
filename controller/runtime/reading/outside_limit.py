"""The cap on the site's output that the grid operator or the power's buyer sets."""

from collections.abc import Mapping

from config.schema import SiteConfig
from controller.runtime.state.memory import SavedState

_ROUNDING_KW = 0.5


class OutsideLimit:
    """One that cannot be read stands as it last was, across a restart too."""

    def __init__(self, config: SiteConfig, saved: SavedState, full_kw: float) -> None:
        self._saved, self._full_kw = saved, full_kw
        if "output_limit" not in config.signals.names:
            saved.output_limit_kw = None

    @property
    def is_known(self) -> bool:
        return self._saved.output_limit_kw is not None

    @property
    def kw(self) -> float | None:
        """None while it caps nothing."""
        limit_kw = self._saved.output_limit_kw
        caps = limit_kw is not None and limit_kw < self._full_kw - _ROUNDING_KW
        return limit_kw if caps else None

    def take(self, signals: Mapping[str, float]) -> bool:
        """Returns whether a cap has begun or ended."""
        capped = self.kw is not None
        self._saved.output_limit_kw = signals.get("output_limit", self._saved.output_limit_kw)
        return capped != (self.kw is not None)
