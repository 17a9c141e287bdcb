"""The [stability] section."""

from gridrisk.settings.section import Section


class StabilitySettings(Section):
    pass
