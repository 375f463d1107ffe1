"""When each row of a table begins.

1. `columns.read_stamps` finds the columns that tell the time, and returns what they say as `Stamps`.
   `written` reads a column of dates or clocks, and `counted` one of numbered hours, periods or days.
2. `order.timeline_of` turns those into a `Timeline`: each row once, by its start, in order of time.
   `clock_changes` places local times in their zone.
3. For a series, `gaps` finds or fills what is missing, and `steps` averages the rows to the scenario's steps.
"""
