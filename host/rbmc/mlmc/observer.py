"""The reports that a run gives while it goes on."""


class Observer:
    """Hears how a run is going. This one ignores it all."""

    def stage(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def progress(self, fraction: float, seconds_left: float | None) -> None: ...
