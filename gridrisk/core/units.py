"""The lengths of a year, and the width of a 95 % interval."""

HOURS_PER_YEAR = 8760.0
DAYS_PER_YEAR = 365.25  # for ages, which are spans between calendar dates
Z_95 = 1.959964  # standard errors on each side of a 95 % interval
