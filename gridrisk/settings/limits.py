"""The [limits] section."""

from gridrisk.settings.section import Section


class LimitSettings(Section):
    pass
