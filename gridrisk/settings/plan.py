"""The [plan] section."""

from gridrisk.settings.section import Section


class PlanSettings(Section):
    pass
